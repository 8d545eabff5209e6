// The present moment: glucose, and the dose or the advice with its reason.
import { button, h, icon } from './dom.js';
import { endOverride, overrideName } from './entries.js';
import * as format from './format.js';
import { pumpLine, pumpTrouble, troubleChip, unconfirmedChip } from './pump.js';

/** What to say of the newest reading. An old one has no trend and no range: neither is known any more. */
export function sensorState(status, nowS, connected = true) {
  if (status.reading_time === null)
    return { name: 'stale', label: 'No readings', value: '–', age: null, trend: null };
  const ageS = nowS - format.seconds(status.reading_time),
    slope = status.trend_mg_dl_per_min;
  const known = { value: format.reading(status.glucose_mg_dl), age: format.ago(ageS) };
  if (ageS > format.STALE_S || !connected) {
    return { ...known, name: 'stale', label: connected ? 'Old reading' : 'Not live', trend: null };
  }
  return {
    ...known,
    ...format.band(status.glucose_mg_dl),
    trend: slope === null ? null : format.trend(slope),
  };
}

export function arrows(trend) {
  return (
    trend &&
    h(
      'span.arrows',
      { role: 'img', 'aria-label': trend.label },
      Array.from({ length: trend.arrows }, () =>
        h('span', { style: { rotate: `${trend.degrees}deg` } }, icon('arrow')),
      ),
    )
  );
}

export function glucoseCard(sensor) {
  return h(
    `section.card.glucose.${sensor.name}`,
    { 'aria-label': 'Glucose' },
    h(
      'header',
      h('h2', 'Glucose'),
      h(`span.chip.${sensor.name}`, icon(sensor.name === 'good' ? 'check' : 'warning'), sensor.label),
    ),
    h(
      'p.figure',
      h(sensor.name === 'stale' && sensor.age ? 's' : 'b', sensor.value),
      arrows(sensor.trend),
      h('span.unit', format.unit()),
    ),
    h(
      'p.age',
      sensor.age
        ? [sensor.trend && `${sensor.trend.label} · `, `read ${sensor.age}`]
        : 'Waiting for a sensor.',
    ),
  );
}

export const modeChip = mode => h(`span.chip.${mode}`, icon(mode), format.MODES[mode]);

/** The loop's mode, unless the pump does not do as the loop says, or the loop only advises. */
export function stateChip(status) {
  const trouble = pumpTrouble(status),
    { advisory, mode, rate_u_per_h: rate } = status.command;
  if (trouble) return troubleChip(trouble);
  if (!advisory) return modeChip(mode);
  return h('span.chip.advice', icon('compare'), rate > 0 ? 'Advice only' : 'Would pause');
}

/** `running` is the basal that the pump runs, which advice is shown beside. */
export function doseCard(page, running = null) {
  const { command, override: first } = page.status,
    { advisory } = command;
  const others = page.status.overrides.filter(({ kind }) => kind !== first?.kind),
    overrides = first ? [first, ...others] : [];
  const [why, ...more] = command.reasons.map(reason => format.sentence(reason.message, advisory));
  const until = text => `until ${format.until(format.seconds(text), page.therapy.timezone, page.nowS())}`;
  // Advice is not meant to run, so there the pump's trouble is left to the chip and the alerts.
  const trouble = advisory ? null : pumpTrouble(page.status);
  return h(
    'section.card.dose',
    { 'aria-label': 'Basal' },
    h(
      'header',
      h('h2', advisory ? 'Second opinion' : 'Basal'),
      unconfirmedChip(page.status),
      page.connected() ? stateChip(page.status) : h('span.chip.stale', icon('warning'), 'Not live'),
    ),
    advisory ? opinions(page, running) : dose(page, trouble, until(command.expires_at)),
    h('p.why', trouble?.why ?? why),
    !trouble && more.length > 0 && h('p.muted', more.join(' ')),
    pumpLine(page),
    overrides.map(override =>
      h(
        'p.override',
        icon(override.kind === 'suspend' ? 'suspended' : 'exercise'),
        h(
          'span',
          h('b', overrideName(override.kind, advisory)),
          override.insulin_percent && ` ${format.amount(override.insulin_percent, 0)}%`,
          override.target_mg_dl && ` ${format.glucoseWithUnit(override.target_mg_dl)}`,
          ` ${until(override.expires_at)}`,
        ),
        page.may('overrides') &&
          override === overrides[0] &&
          button(override.kind === 'suspend' && !advisory ? 'Resume' : 'End', () => endOverride(page)),
      ),
    ),
  );
}

function dose(page, trouble, until) {
  const { command, scheduled_u_per_h: scheduled } = page.status,
    delivered = trouble?.rate ?? null;
  return h(
    'p.figure',
    h(page.connected() && trouble?.rate !== null ? 'b' : 's', format.rate(delivered ?? command.rate_u_per_h)),
    h('span.unit', `U/h ${delivered === null ? until : 'delivered'} · schedule ${format.rate(scheduled)}`),
  );
}

function opinions(page, running) {
  const { command, scheduled_u_per_h: scheduled } = page.status;
  const side = (name, rate, note) =>
    h(
      'div',
      h('dt', name),
      h('dd.figure', h(page.connected() ? 'b' : 's', format.rate(rate)), h('span.unit', 'U/h')),
      h('dd', h('small', note)),
    );
  return h(
    'dl.opinions',
    side(
      `choki-loop would ${command.rate_u_per_h > 0 ? 'give' : 'pause'}`,
      command.rate_u_per_h,
      `The schedule is ${format.rate(scheduled)}.`,
    ),
    running &&
      (running.reported
        ? side('Your loop gives', running.rate_u_per_h, 'As it reported.')
        : side('Your pump’s schedule', running.rate_u_per_h, 'No other rate is reported.')),
  );
}

/** For readings that ended long ago, as those of an export did. */
export function oldNotice(page, endedS, shown) {
  const when = format.moment(endedS, page.therapy.timezone, page.nowS());
  return h(
    'p.notice.old',
    h('b', 'These readings are old. '),
    `The last was on ${when}, ${format.ago(page.nowS() - endedS)}. ${shown}`,
  );
}
