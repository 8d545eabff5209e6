// Builds elements. Strings only ever become text nodes.

const ICONS = {
  now: 'M3 13h4l3-8 4 14 3-6h4',
  profile: 'M5 20V11M12 20V4M19 20v-6',
  model: 'M3 17l6-6 4 4 8-9M15 6h6v6',
  therapy: 'M4 7h9m4 0h3M4 17h3m4 0h9M15 4v6M9 14v6',
  patients:
    'M9 11a3.5 3.5 0 100-7 3.5 3.5 0 000 7M2 20c0-7 14-7 14 0M16 4.5a3.5 3.5 0 010 6M19 15c2 1 3 2.5 3 5',
  alerts: 'M6 17V10a6 6 0 0112 0v7M4 17h16M10 21h4',
  compare: 'M3 16c5 0 4-10 9-10s4 8 9 8M3 20c5 0 5-7 9-7s4 6 9 6',
  setup: 'M12 15V4M7 9l5-5 5 5M4 15v5h16v-5',
  more: 'M4 6h16M4 12h16M4 18h16',
  arrow: 'M4 12h16M14 6l6 6-6 6',
  warning: 'M12 3L2 20h20zM12 10v4M12 17v.1',
  check: 'M4 13l5 5L20 6',
  cross: 'M6 6l12 12M18 6L6 18',
  plus: 'M12 5v14M5 12h14',
  closed_loop: 'M20 12a8 8 0 11-2.6-5.9M19 2v5h-5',
  fallback: 'M12 3L2 20h20zM12 10v4M12 17v.1',
  suspended: 'M8 5v14M16 5v14',
  meal: 'M3 11h18a9 9 0 01-18 0M9 3v4M15 3v4',
  bolus: 'M12 3c4 5 6.5 8 6.5 11.5a6.5 6.5 0 01-13 0C5.5 11 8 8 12 3',
  meter: 'M7 2h10v14H7zM10 6h4v3h-4zM12 16v6',
  exercise: 'M13 2L5 14h6l-1 8 9-12h-6z',
  bin: 'M4 7h16M9 7V4h6v3M6 7l1 13h10l1-13',
  earlier: 'M15 5l-7 7 7 7',
  later: 'M9 5l7 7-7 7',
  light: 'M12 16a4 4 0 100-8 4 4 0 000 8M12 2v2m0 16v2M2 12h2m16 0h2M5 5l1 1m12 12l1 1M5 19l1-1M18 6l1-1',
  dark: 'M20 14A8.5 8.5 0 1110 4a7 7 0 0010 10',
  leave: 'M10 4H4v16h6M10 12h11M17 8l4 4-4 4',
};

const present = children => children.flat(Infinity).filter(child => child || child === 0);

/** `h('p.note', {attributes}, ...children)`. The attributes may be left out; `onclick` and its like listen. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split('.');
  const element = document.createElement(tag || 'div');
  if (classes.length) element.classList.add(...classes);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith('on')) element.addEventListener(name.slice(2), value);
    else if (name === 'style') Object.assign(element.style, value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? '' : value);
  }
  element.append(...present(children));
  return element;
}

/** `h` for the parts of a drawing. */
export function svg(selector, attributes, ...children) {
  const [tag, ...classes] = selector.split('.');
  const element = document.createElementNS('http://www.w3.org/2000/svg', tag);
  if (classes.length) element.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...present(children));
  return element;
}

export const icon = name =>
  svg('svg', { viewBox: '0 0 24 24', 'aria-hidden': 'true' }, svg('path', { d: ICONS[name] }));

const FOCUSABLE = 'a[href], button, input, select, summary';

/** Replaces the content only if it differs, so that polling neither drops the focus nor repeats an alert. */
export function show(parent, ...children) {
  const wanted = h('div', null, children).childNodes;
  const old = parent.childNodes;
  if (old.length === wanted.length && [...wanted].every((node, index) => node.isEqualNode(old[index])))
    return;
  const nameOf = element => element.dataset.key ?? element.textContent;
  const focused =
    parent.contains(document.activeElement) && parent !== document.activeElement
      ? nameOf(document.activeElement)
      : null;
  parent.replaceChildren(...wanted);
  if (focused !== null) {
    [...parent.querySelectorAll(FOCUSABLE)]
      .find(element => nameOf(element) === focused)
      ?.focus({ preventScroll: true });
  }
}

export const button = (label, onclick, kind = '') => h(`button${kind}`, { type: 'button', onclick }, label);

export function iconButton(name, label, onclick, attributes = {}) {
  const named = { 'aria-label': label, title: label, 'data-key': label };
  return h('button.quiet.square', { type: 'button', onclick, ...named, ...attributes }, icon(name));
}

/** A row of buttons of which one is pressed. `options` are [value, label]. */
export function segments(label, options, chosen, choose) {
  return h(
    '.segments',
    { role: 'group', 'aria-label': label },
    options.map(([value, text]) =>
      h(
        'button',
        { type: 'button', 'aria-pressed': String(value === chosen), onclick: () => choose(value) },
        text,
      ),
    ),
  );
}

export function tile(label, value, unit, note) {
  return h('.tile', h('dt', label), h('dd', h('b', value), unit && ` ${unit}`, note && h('small', note)));
}

export const empty = (title, ...text) => h('.card.empty', h('h2', title), h('p', text));

let toastTimer;
export function toast(text) {
  const element = document.getElementById('toast');
  element.textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => {
    element.textContent = '';
  }, 5000);
}
