// Fields, and the dialog that every change goes through.
import { Refusal } from './api.js';
import { button, h, icon, show } from './dom.js';

export function field(label, control, unit, hint) {
  return h(
    'label.field',
    h('span', label),
    h('span.control', control, unit && h('span.unit', unit)),
    hint && h('small', hint),
  );
}

// Not type="number": there a stray scroll changes a dose, and some browsers drop a decimal comma.
export function numberInput(name, value = '', attributes = {}) {
  return h('input', {
    name,
    value,
    inputmode: 'decimal',
    autocomplete: 'off',
    required: true,
    ...attributes,
  });
}

export function select(name, options, chosen, attributes = {}) {
  return h(
    'select',
    { name, ...attributes },
    options.map(([value, label]) => h('option', { value, selected: value === chosen }, label)),
  );
}

/** NaN unless it is a plain number, with a decimal point or comma. */
export const parseNumber = text =>
  /^(\d+[.,]?\d*|[.,]\d+)$/.test(text.trim()) ? Number(text.replace(',', '.')) : NaN;

export function numberIn(input, label, lowest, highest) {
  const value = parseNumber(input.value);
  if (value >= lowest && value <= highest) return value;
  input.focus();
  throw new Refusal(422, `${label} must be a number from ${lowest} to ${highest}.`);
}

export const problem = text => h('p.problem', icon('warning'), text);

/** Stays open, with the reason, until `act` succeeds. A cautious one starts with the focus on Cancel. */
export function dialog({ title, patient = null, body, confirm, act, cautious = false }) {
  const error = h('div', { role: 'alert' });
  const cancel = button('Cancel', () => element.close());
  const submit = h('button.primary', confirm);
  async function onsubmit(event) {
    event.preventDefault();
    if (submit.disabled) return;
    submit.disabled = cancel.disabled = true;
    try {
      await act();
      element.close();
    } catch (refusal) {
      const unsure =
        refusal.status === 0 ? ' It may not be stored. Trying again is safe: it counts once.' : '';
      show(error, problem(refusal.message + unsure));
    }
    submit.disabled = cancel.disabled = false;
  }
  const element = h(
    'dialog',
    {
      'aria-label': title,
      onclose: () => element.remove(),
      oncancel: event => submit.disabled && event.preventDefault(),
    },
    h(
      'form',
      { onsubmit },
      h('header', h('h2', title), patient && h('span.chip', patient)),
      body,
      error,
      h('.buttons', cancel, submit),
    ),
  );
  document.body.append(element);
  element.showModal();
  if (cautious) cancel.focus();
}
