// What the cards and steps of the set-up share.
import { h, show } from './dom.js';
import { problem } from './forms.js';

const NAMES = {
  reading: ['reading', 'readings'],
  meal: ['meal', 'meals'],
  bolus: ['bolus', 'boluses'],
  deliver: ['basal rate', 'basal rates'],
  override: ['override', 'overrides'],
  therap: ['set of pump settings', 'sets of pump settings'],
  meter: ['finger stick', 'finger sticks'],
  low: ['treatment of a low', 'treatments of lows'],
};

export const count = number => number.toLocaleString('en');

/** Counts by kind, as words. The service names a kind in the singular or the plural. */
export function counted(counts) {
  const parts = Object.entries(NAMES).flatMap(([stem, names]) =>
    Object.entries(counts)
      .filter(([kind, number]) => kind.startsWith(stem) && number)
      .map(([, number]) => `${count(number)} ${names[+(number > 1)]}`),
  );
  return parts.join(', ') || 'no records';
}

/** With its year, since an export may be of any. */
export const date = (timeS, timeZone) =>
  new Date(1000 * timeS).toLocaleDateString('en-GB', { timeZone, dateStyle: 'medium' });

/** Draws its content again when the glucose unit changes. */
export function inUnit(selector, content) {
  const element = h(
    selector,
    { 'data-restyles': true, onrestyle: () => show(element, content()) },
    content(),
  );
  return element;
}

/** A form that waits for `act`, saying `busy`, and shows the reason if it is refused. */
export function form(selector, { act, busy, buttons }, ...content) {
  const said = h('div', { role: 'alert' });
  const element = h(`form${selector}`, { onsubmit }, content, said, h('.buttons', buttons));
  async function onsubmit(event) {
    event.preventDefault();
    if (element.ariaBusy === 'true') return;
    const pressable = [...element.querySelectorAll('.buttons button')];
    const wait = waiting => {
      element.ariaBusy = String(waiting);
      for (const one of pressable) one.ariaDisabled = String(waiting);
    };
    wait(true);
    show(said, busy && working(busy));
    try {
      await act();
      show(said);
    } catch (refusal) {
      show(said, problem(refusal.message));
    }
    wait(false);
  }
  return element;
}

export const working = text => h('.working', h('p', text), h('progress', { 'aria-label': text }));
