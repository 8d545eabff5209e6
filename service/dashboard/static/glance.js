// The present moment: glucose, the dose and its reason, and alerts.
import { button, h, icon } from './dom.js';
import { OVERRIDES, endOverride } from './entries.js';
import * as format from './format.js';
import { pumpLine, pumpTrouble, troubleChip, unconfirmedChip } from './pump.js';

const URGENT = new Set([
  'low',
  'predicted_low',
  'pump_blocked',
  'pump_empty',
  'pump_stopped',
  'storage',
  'suspected_blockage',
  'under_delivery',
]);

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

/** The loop's mode, unless the pump does not do as the loop says. */
export function stateChip(status) {
  const trouble = pumpTrouble(status);
  return trouble ? troubleChip(trouble) : modeChip(status.command.mode);
}

export function doseCard(page) {
  const { command, scheduled_u_per_h: scheduled, override: first } = page.status;
  const others = page.status.overrides.filter(({ kind }) => kind !== first?.kind),
    overrides = first ? [first, ...others] : [];
  const [why, ...more] = command.reasons.map(reason => format.sentence(reason.message));
  const until = text => {
    const timeS = format.seconds(text);
    return `until ${(timeS > page.nowS() + 86400 ? format.moment : format.clock)(timeS, page.therapy.timezone)}`;
  };
  // Advice is not meant to run, so there the pump's trouble is left to the chip and the alerts.
  const trouble = command.advisory ? null : pumpTrouble(page.status),
    delivered = trouble?.rate ?? null;
  const sure = page.connected() && trouble?.rate !== null;
  return h(
    'section.card.dose',
    { 'aria-label': 'Basal' },
    h(
      'header',
      h('h2', command.advisory ? 'Advised basal' : 'Basal'),
      command.advisory && h('span.chip', 'Advice only'),
      unconfirmedChip(page.status),
      page.connected() ? stateChip(page.status) : h('span.chip.stale', icon('warning'), 'Not live'),
    ),
    h(
      'p.figure',
      h(sure ? 'b' : 's', format.rate(delivered ?? command.rate_u_per_h)),
      h(
        'span.unit',
        `U/h ${delivered === null ? until(command.expires_at) : 'delivered'} · schedule ${format.rate(scheduled)}`,
      ),
    ),
    h('p.why', trouble?.why ?? why),
    !trouble && more.length > 0 && h('p.muted', more.join(' ')),
    pumpLine(page),
    overrides.map(override =>
      h(
        'p.override',
        icon(override.kind === 'suspend' ? 'suspended' : 'exercise'),
        h(
          'span',
          h('b', override.kind === 'suspend' ? 'Suspended' : OVERRIDES[override.kind]),
          override.insulin_percent && ` ${format.amount(override.insulin_percent, 0)}%`,
          override.target_mg_dl && ` ${format.glucoseWithUnit(override.target_mg_dl)}`,
          ` ${until(override.expires_at)}`,
        ),
        page.may('overrides') &&
          override === overrides[0] &&
          button(override.kind === 'suspend' ? 'Resume' : 'End', () => endOverride(page)),
      ),
    ),
  );
}

export const isUrgent = alert => URGENT.has(alert.code);

export function alertBanners(alerts) {
  return alerts.map(alert =>
    h(
      `p.banner.${isUrgent(alert) ? 'urgent' : 'caution'}`,
      icon('warning'),
      h('span', isUrgent(alert) && h('b', 'Urgent: '), format.sentence(alert.message)),
    ),
  );
}
