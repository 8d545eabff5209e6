// Numbers and times as people read them. Glucose is in mg/dL everywhere else.
import { preferences } from './preferences.js';

export const MG_DL_PER_MMOL_L = 18.016;
export const LOW_MG_DL = 70,
  HIGH_MG_DL = 180;
// The gate stops trusting a reading at this age.
export const STALE_S = 12 * 60;
export const MODES = { closed_loop: 'Closed loop', fallback: 'Fallback', suspended: 'Suspended' };

export const unit = () => preferences.unit;
export const inMmol = () => unit() === 'mmol/L';
export const glucose = mgDl => (inMmol() ? (mgDl / MG_DL_PER_MMOL_L).toFixed(1) : mgDl.toFixed(0));
export const glucoseWithUnit = mgDl => `${glucose(mgDl)} ${unit()}`;
export const amount = (value, digits = 3) => String(Number(value.toFixed(digits)));
export const rate = uPerH => uPerH.toFixed(3).replace(/0$/, '');
export const seconds = text => Date.parse(text) / 1000;
export const capital = text => text[0].toUpperCase() + text.slice(1);

/** Past its limits a sensor gives no number. */
export function reading(mgDl) {
  if (mgDl <= 39) return 'LOW';
  return mgDl >= 400 ? 'HIGH' : glucose(mgDl);
}

export function band(mgDl) {
  const whole = Math.round(mgDl);
  if (whole < LOW_MG_DL) return { name: 'low', label: whole < 54 ? 'Very low' : 'Low' };
  if (whole > HIGH_MG_DL) return { name: 'high', label: whole > 250 ? 'Very high' : 'High' };
  return { name: 'good', label: 'In range' };
}

export function trend(mgDlPerMin) {
  const steps = [1, 2, 3].filter(edge => Math.abs(mgDlPerMin) >= edge).length,
    up = mgDlPerMin > 0;
  const label = steps ? `${up ? 'Rising' : 'Falling'}${[' slowly', '', ' fast'][steps - 1]}` : 'Steady';
  const degrees = 45 * Math.min(steps, 2) * (up ? -1 : 1);
  return {
    label,
    degrees,
    arrows: steps === 3 ? 2 : 1,
    sign: { 0: '→', 45: '↘', 90: '↓', '-45': '↗', '-90': '↑' }[degrees],
  };
}

// The service says what the loop does. As advice it does nothing, so these become what it would do.
/** @type {[RegExp, string][]} */
const AS_ADVICE = [
  [/Insulin is suspended/g, 'It would pause insulin'],
  [/\b(basal) is (not )?(?=raised|cut|held)/gi, '$1 would $2be '],
  [/\b(basal|controller|the rate|the cut to \S+ U\/h) (stay|follow|run)s\b/gi, '$1 would $2'],
  [/The rate is (on its way .*), and changes/g, 'The rate would be $1, and change'],
  [/The brake set/g, 'The brake would set'],
  [/\bloop (gives|may give)\b/g, 'loop would advise'],
];

/** One of the service's sentences, in the reader's unit, and as advice if it is `advisory`. */
export function sentence(text, advisory = false) {
  const worded = advisory ? AS_ADVICE.reduce((said, [does, would]) => said.replace(does, would), text) : text;
  if (!inMmol()) return worded;
  return worded.replace(
    /(\d+(?:\.\d+)?) mg\/dL/g,
    (_, number) => `${(number / MG_DL_PER_MMOL_L).toFixed(number < 10 ? 2 : 1)} mmol/L`,
  );
}

export const advice = uPerH => (uPerH > 0 ? `would give ${rate(uPerH)} U/h` : 'would pause');

export function duration(spanS) {
  const minutes = Math.floor(Math.max(spanS, 0) / 60),
    hours = Math.floor(minutes / 60);
  if (hours >= 48) return `${Math.floor(hours / 24)} days`;
  return hours ? `${hours} h${minutes % 60 ? ` ${minutes % 60} min` : ''}` : `${minutes} min`;
}

export const ago = spanS => (spanS < 60 ? 'just now' : `${duration(spanS)} ago`);

const formatters = new Map();
function local(timeS, timeZone, kind, options) {
  const key = `${kind} ${timeZone}`;
  if (!formatters.has(key)) {
    let formatter;
    try {
      formatter = new Intl.DateTimeFormat('en-GB', { timeZone, ...options });
    } catch {
      // a zone that is newer than this browser
      formatter = new Intl.DateTimeFormat('en-GB', { timeZone: 'UTC', timeZoneName: 'short', ...options });
    }
    formatters.set(key, formatter);
  }
  return formatters.get(key).format(1000 * timeS);
}

// Times are in the patient's zone, which is the one that their schedules run in.
export const clock = (timeS, zone) =>
  local(timeS, zone, 'clock', { hour: '2-digit', minute: '2-digit', hourCycle: 'h23' });
export const day = (timeS, zone) =>
  local(timeS, zone, 'day', { weekday: 'short', day: 'numeric', month: 'short' });
const year = (timeS, zone) => local(timeS, zone, 'year', { year: 'numeric' });

/** With the year, if it is over a month before `nowS`. */
export const moment = (timeS, zone, nowS = timeS) =>
  `${day(timeS, zone)}${nowS - timeS > 30 * 86400 ? ` ${year(timeS, zone)}` : ''}, ${clock(timeS, zone)}`;

/** A time after `fromS`, with its day if the clock alone could mislead. */
export const until = (timeS, zone, fromS) => (timeS > fromS + 20 * 3600 ? moment : clock)(timeS, zone);
