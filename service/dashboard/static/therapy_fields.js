// The therapy form's fields. They edit a draft, which is in mg/dL whatever the unit shown.
import { button, h, icon, iconButton } from './dom.js';
import { field, numberInput, parseNumber, select } from './forms.js';
import { SETTINGS, numberOf, rowsOf, scaleOf, unitOf } from './therapy_settings.js';

const SCHEDULES = Object.keys(SETTINGS).filter(name => SETTINGS[name].kind === 'schedule');

export function draftOf(therapy) {
  const fresh = {
    timezone: Intl.DateTimeFormat().resolvedOptions().timeZone,
    advisory: true,
    insulin: 'rapid',
    controller: 'adaptive',
    target_mg_dl: 115,
    pump_step_u_per_h: 0.025,
    max_basal_u_per_h: null,
    max_iob_u: null,
  };
  const draft = structuredClone(therapy ?? fresh);
  for (const name of SCHEDULES) draft[name] = rowsOf(draft[name] ?? (SETTINGS[name].mayBeEmpty ? [] : null));
  return draft;
}

/** The body of PUT /therapy, spelled as the service spells it back. */
export function therapyOf(draft) {
  const therapy = structuredClone(draft);
  for (const name of SCHEDULES) {
    const rows = therapy[name].sort((a, b) => a.start.localeCompare(b.start));
    if (SETTINGS[name].mayBeEmpty) {
      if (!rows.length) delete therapy[name];
    } else if (rows.length === 1 && rows[0].start === '00:00') therapy[name] = rows[0].value;
  }
  return therapy;
}

export function settingField(draft, name) {
  const { label, hint, kind, options } = SETTINGS[name];
  if (kind === 'schedule') return scheduleField(draft[name], name);
  if (options) {
    const onchange = ({ target }) => {
      [draft[name]] = options[target.selectedIndex];
    };
    return field(
      label,
      select(
        name,
        options.map(([value, text]) => [String(value), text]),
        String(draft[name]),
        { onchange },
      ),
      '',
      hint,
    );
  }
  if (kind === 'zone') {
    const zones = [...new Set([draft[name], 'UTC', ...Intl.supportedValuesOf('timeZone')])].sort();
    const onchange = ({ target }) => {
      draft[name] = target.value;
    };
    return field(
      label,
      select(
        name,
        zones.map(zone => [zone, zone]),
        draft[name],
        { onchange },
      ),
      '',
      hint,
    );
  }
  return field(label, boundInput(name, draft, name), unitOf(name), hint);
}

/** A value that is typed back as it was shown keeps its exact original, so mmol/L rounds nothing. */
function boundInput(name, holder, key, attributes = {}) {
  const { range, optional } = SETTINGS[name],
    original = holder[key];
  const shown = Number.isFinite(original) ? numberOf(name, original) : '';
  const input = numberInput(name, shown, { required: !optional, oninput, ...attributes });
  function oninput() {
    const blank = input.value.trim() === '',
      typed = Number((parseNumber(input.value) * scaleOf(name)).toFixed(4));
    if (blank) holder[key] = null;
    else holder[key] = input.value === shown ? original : typed;
    let fault = (blank && !optional) || Number.isNaN(holder[key]) ? 'Enter a number, such as 1.5.' : '';
    if (!fault && range && !(holder[key] >= range[0] && holder[key] <= range[1])) {
      const [lowest, highest] = range.map(limit => (100 * limit) / scaleOf(name));
      fault = `Enter ${Math.ceil(lowest) / 100} to ${Math.floor(highest) / 100} ${unitOf(name)}. Is the unit at the top of the page yours?`;
    }
    input.setCustomValidity(fault);
  }
  oninput();
  return input;
}

function scheduleField(rows, name) {
  const { label, hint, mayBeEmpty } = SETTINGS[name],
    list = h('.schedule');
  const add = button(
    [icon('plus'), 'Add a time'],
    () => {
      rows.push({ start: '', value: null });
      draw();
      list.lastChild.firstChild.focus();
    },
    '.quiet',
  );
  add.setAttribute('aria-label', `Add a time to ${label}`);
  function draw() {
    list.replaceChildren(
      ...rows.map((row, index) =>
        h(
          '.control',
          h('input', {
            type: 'time',
            value: row.start,
            required: true,
            'aria-label': `${label}, start ${index + 1}`,
            oninput: ({ target }) => {
              row.start = target.value;
            },
          }),
          boundInput(name, row, 'value', { 'aria-label': `${label}, value ${index + 1}` }),
          h('span.unit', unitOf(name)),
          (mayBeEmpty || rows.length > 1) &&
            iconButton('cross', `Remove row ${index + 1} of ${label}`, () => {
              rows.splice(index, 1);
              draw();
              add.focus();
            }),
        ),
      ),
    );
  }
  draw();
  return h('.field', { role: 'group', 'aria-label': label }, h('span', label), list, h('small', hint), add);
}
