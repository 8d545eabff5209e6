// The links to the views. A phone has room for five, so there the fifth opens a list of the rest.
import { h, icon } from './dom.js';
import * as format from './format.js';
import { address } from './page.js';

const MOST_IN_BAR = 5;

export const labelOf = name => (name === 'setup' ? 'Set-up' : format.capital(name));

export function links(names, current, patient) {
  const link = name =>
    h(
      'a',
      {
        href: address(name, name === 'patients' ? null : patient),
        'aria-current': name === current && 'page',
        onclick: ({ currentTarget }) => currentTarget.closest(':popover-open')?.hidePopover(),
      },
      icon(name),
      labelOf(name),
    );
  if (names.length <= MOST_IN_BAR) return names.map(link);
  return [
    names.slice(0, MOST_IN_BAR - 1).map(link),
    h('button.more', { type: 'button', popovertarget: 'more-views' }, icon('more'), 'More'),
    h('div', { id: 'more-views', popover: true }, names.slice(MOST_IN_BAR - 1).map(link)),
  ];
}
