// What the pump really does, which may not be what it was asked to.
import { button, h, icon } from './dom.js';
import * as format from './format.js';
import { dialog } from './forms.js';

const NOT_RUNNING = { pump_stopped: 'Pump stopped', pump_blocked: 'Pump blocked', pump_empty: 'Pump empty' };

/** What to show in place of the command while the pump does not run it, or may not. Otherwise null. */
export function pumpTrouble({ alerts, command, pump }) {
  const open = code => alerts.find(alert => alert.code === code);
  const stopped = Object.keys(NOT_RUNNING).find(open),
    short = open('under_delivery');
  if (stopped) return { label: NOT_RUNNING[stopped], rate: 0, why: 'No insulin is going in.' };
  if (open('silent_pump') && pump) {
    const why =
      'The pump is out of reach, so it is not known to run this. Left alone, it follows its schedule.';
    return { label: 'Pump silent', rate: null, why };
  }
  if (short) {
    const rate = short.delivered_u_per_h;
    const why = rate ? 'The pump gives less than it is asked for.' : 'No insulin is going in.';
    return { label: 'Not delivering', rate, why };
  }
  const other = open('unknown_pump') && !command.advisory;
  return other ? { label: 'Unknown pump', why: 'Basal is not raised until this pump is accepted.' } : null;
}

/** For an adapter that sends no status, all that is known is that the command was not confirmed. */
export const unconfirmedChip = ({ alerts, pump }) =>
  !pump && alerts.some(({ code }) => code === 'silent_pump') && troubleChip({ label: 'Not confirmed' });

export const troubleChip = trouble => h('span.chip.low', icon('warning'), trouble.label);

export function pumpLine(page) {
  const { pump } = page.status;
  if (!pump) return null;
  const ageS = page.nowS() - format.seconds(pump.time);
  const facts = [
    `${pump.known ? 'Pump' : 'Unknown pump'} ${pump.serial}`,
    pump.reservoir_u !== null && `${format.amount(Math.floor(pump.reservoir_u), 0)} U left`,
    pump.battery_percent !== null && `battery ${format.amount(pump.battery_percent, 0)}%`,
    ageS > format.STALE_S && `last heard ${format.ago(ageS)}`,
  ];
  return h(
    'p.pump.muted',
    h('span', facts.filter(Boolean).join(' · ')),
    !pump.known && page.may('therapy') && button('Accept', () => acceptPump(page, pump)),
  );
}

function acceptPump(page, pump) {
  dialog({
    title: 'Accept this pump?',
    patient: page.patient,
    confirm: 'Accept it',
    cautious: true,
    body: [
      h(
        'p',
        'Check that ',
        h('b', pump.serial),
        ' is the pump that this person wears, and the only one connected.',
      ),
      h(
        'p.muted',
        `The next pump that reports becomes theirs${page.status.command.advisory ? '' : ', and the loop may then raise its basal'}.`,
      ),
    ],
    act: () => page.send('DELETE', 'pump'),
  });
}
