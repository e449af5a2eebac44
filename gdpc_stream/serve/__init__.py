"""A read-only web server for one archive. Requests go in; a page, JSON and streamed tables come out.

    server  listens
    app     the routes
    guards  who may ask, and how much
    view    the archive as the page sees it: series by name, and rows along one axis
    traces  a range of one series, reduced to what a screen can show
    page/   the HTML, style and scripts; the chart library is served from the installed plotly package

It may import `export` and all that is below it, and needs the `serve` extra.
"""
