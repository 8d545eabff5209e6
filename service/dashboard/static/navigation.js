// The links to the views. A phone has room for five, so there the fifth opens a list of the rest.
import { h, icon } from './dom.js';
import * as format from './format.js';
import { address } from './page.js';

const MOST_IN_BAR = 5;
const ICONS = {
  alerts: 'M6 17v-6a6 6 0 0112 0v6M4 17h16M10 21h4',
  compare: 'M4 8h15M15 4l4 4-4 4M20 16H5M9 12l-4 4 4 4',
  setup: 'M12 15V4M7 9l5-5 5 5M4 15v5h16v-5',
  more: 'M4 6h16M4 12h16M4 18h16',
};

export const labelOf = name => (name === 'setup' ? 'Set-up' : format.capital(name));

function iconOf(name) {
  if (!ICONS[name]) return icon(name);
  const drawn = icon('plus');
  drawn.firstElementChild.setAttribute('d', ICONS[name]);
  return drawn;
}

export function links(names, current, patient) {
  const link = name =>
    h(
      'a',
      {
        href: address(name, name === 'patients' ? null : patient),
        'aria-current': name === current && 'page',
        onclick: ({ currentTarget }) => currentTarget.closest(':popover-open')?.hidePopover(),
      },
      iconOf(name),
      labelOf(name),
    );
  if (names.length <= MOST_IN_BAR) return names.map(link);
  return [
    names.slice(0, MOST_IN_BAR - 1).map(link),
    h('button.more', { type: 'button', popovertarget: 'more-views' }, iconOf('more'), 'More'),
    h('div', { id: 'more-views', popover: true }, names.slice(MOST_IN_BAR - 1).map(link)),
  ];
}
