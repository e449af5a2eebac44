// Positions as text, and the ticks of the horizontal axis. A position is a BigInt: nanoseconds, or a row's number.

const MILLISECOND = 1_000_000n;
export const SECOND = 1000n * MILLISECOND;
const DAY = 86_400n * SECOND;
const MONTH = 2_629_746n * SECOND; // on average
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

const roundNumbers = (powers) => Array.from({ length: powers }, (_, n) => [1n, 2n, 5n].map((m) => m * 10n ** BigInt(n))).flat();
const CLOCK_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200];
const FIXED_STEPS = [...roundNumbers(9), ...CLOCK_STEPS.map((n) => BigInt(n) * SECOND), DAY, 2n * DAY, 7n * DAY, 14n * DAY];
const MONTH_STEPS = [1n, 2n, 3n, 6n, ...roundNumbers(6).map((years) => 12n * years)];

export const floorTo = (position, step) => position - (((position % step) + step) % step);
const dateOf = (position) => new Date(Number(floorTo(position, MILLISECOND) / MILLISECOND));

function multiples(start, end, step) {
  const found = [];
  for (let position = floorTo(start + step - 1n, step); position < end; position += step) found.push(position);
  return found;
}

export class RowAxis {
  text = (position) => position.toLocaleString("en");
  exact = (position) => String(position);

  ticks({ start, end }, most) {
    const step = roundNumbers(19).find((step) => step * BigInt(most) >= end - start);
    return multiples(start, end, step).map((position) => ({ position, text: this.text(position) }));
  }
}

// Shows the archive's own zone, whatever the browser's is.
export class TimeAxis {
  constructor(zone) {
    this.zone = zone;
    this.offsets = zone && new Intl.DateTimeFormat("en", { timeZone: zone, timeZoneName: "longOffset" });
  }

  // What to add to a position to get the time on the wall.
  offset(position) {
    const found = this.offsets && /GMT([+-])(\d+):(\d+)(?::(\d+))?/.exec(this.offsets.format(dateOf(position)));
    if (!found) return 0n;
    const [, sign, hours, minutes, seconds = 0] = found;
    return BigInt(`${sign}1`) * BigInt(3600 * hours + 60 * minutes + Number(seconds)) * SECOND;
  }

  text = (position) => isoText(position + this.offset(position)).replace("T", " ");

  // For addresses. UTC is never ambiguous, as the hour that the clocks repeat is.
  exact = (position) => isoText(position) + (this.zone ? "Z" : "");

  ticks({ start, end }, most) {
    const fits = (step) => step * BigInt(most) >= end - start;
    const step = FIXED_STEPS.find(fits);
    // Each offset in force gives candidates, so a change of the clocks neither skips nor shifts a tick.
    const offsets = new Set([start, (start + end) / 2n, end].map((position) => this.offset(position)));
    const wallTimes = (from, to) => (step ? multiples(from, to, step) : monthStarts(from, to, MONTH_STEPS.find((n) => fits(n * MONTH))));
    const ticks = [...offsets].flatMap((offset) =>
      wallTimes(start + offset, end + offset)
        .filter((wall) => !step || step >= DAY || this.offset(wall - offset) === offset)
        .map((wall) => ({ wall, position: wall - this.offset(wall - offset), ...tickLabel(wall, step ?? MONTH) })),
    );
    return [...new Map(ticks.map((tick) => [tick.position, tick])).values()];
  }
}

function isoText(position) {
  const fraction = String(position - floorTo(position, SECOND)).padStart(9, "0").replace(/(000)+$/, "");
  return dateOf(position).toISOString().replace(/\.\d+Z/, fraction && `.${fraction}`);
}

function monthStarts(start, end, step) {
  const monthOf = (position) => BigInt(12 * dateOf(position).getUTCFullYear() + dateOf(position).getUTCMonth());
  return multiples(monthOf(start), monthOf(end) + 1n, step)
    .map((month) => BigInt(new Date(0).setUTCFullYear(0, Number(month))) * MILLISECOND)
    .filter((position) => position >= start);
}

function tickLabel(wall, step) {
  const date = dateOf(wall);
  const month = MONTHS[date.getUTCMonth()];
  if (step === MONTH) return month === "Jan" ? { text: date.getUTCFullYear(), major: true } : { text: month };
  if (floorTo(wall, DAY) === wall) return { text: `${date.getUTCDate()} ${month}`, major: step < DAY };
  const clock = isoText(wall).split("T")[1];
  if (step >= 60n * SECOND) return { text: clock.slice(0, 5) };
  return clock.includes(".") ? { text: clock.slice(5) } : { text: clock, major: step < SECOND };
}
