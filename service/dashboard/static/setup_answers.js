// What a person says about files that could be read in more than one way.
import { h } from './dom.js';
import { field, select } from './forms.js';

const MEANINGS = {
  time: 'the time',
  date: 'the date',
  glucose: 'sensor glucose',
  carbs: 'carbohydrate in grams',
  bolus: 'boluses in units',
  basal: 'basal in U/h',
  person: 'the person',
};
// The service lists at most this many columns or people, so past it the name is typed.
const MOST_LISTED = 20;
const NOT_PEOPLE = '\n';

export class Answers {
  /** What the service is sent. */
  given = { timezone: null, date_order: null, person: null, columns: {} };
  #asked = new Map();
  #controls = new Map();

  constructor(zone) {
    this.likelyZone = zone ?? Intl.DateTimeFormat().resolvedOptions().timeZone;
  }

  /** A question stays on the form once it has been asked, so that its answer can be corrected. */
  note({ asks, names }) {
    for (const ask of asks) {
      if (ask !== 'column.person' || !asks.includes('person')) this.#asked.set(ask, names);
    }
  }

  /** With `always`, also those that nobody asked but that apply to any file. */
  fields(always = false) {
    const asks = new Set([...(always ? ['timezone', 'date_order'] : []), ...this.#asked.keys()]);
    this.#controls.clear();
    return [...asks].map(ask => {
      const [label, control, hint, list] = this.#field(ask, this.#asked.get(ask));
      this.#controls.set(ask, control);
      return [field(label, control, '', hint), list];
    });
  }

  accept() {
    for (const [ask, { value }] of this.#controls) {
      const [name, meaning] = ask.split('.');
      if (meaning && value) this.given.columns[meaning] = value;
      else if (meaning) delete this.given.columns[meaning];
      else this.given[name] = value === NOT_PEOPLE ? null : value || null;
      if (ask === 'person' && value === NOT_PEOPLE) this.given.columns.person = '';
      else if (ask === 'person' && this.given.columns.person === '') delete this.given.columns.person;
    }
  }

  #field(ask, names) {
    const own = ['', 'As the files say'],
      { given } = this;
    if (ask === 'timezone') {
      const zones = [...new Set([this.likelyZone, 'UTC', ...Intl.supportedValuesOf('timeZone')])].sort();
      const options = [...(names ? [] : [own]), ...zones.map(zone => [zone, zone])];
      const control = select(ask, options, given.timezone ?? (names ? this.likelyZone : ''));
      return ['Time zone', control, 'Where the device’s clock was set.'];
    }
    if (ask === 'date_order') {
      const orders = [
        ['day-first', 'Day first: 01/02 is 1 February'],
        ['month-first', 'Month first: 01/02 is January 2'],
      ];
      const options = [names ? ['', 'Choose'] : own, ...orders];
      return ['Order of dates', select(ask, options, given.date_order, { required: Boolean(names) })];
    }
    const meaning = ask.split('.')[1];
    const label = meaning ? `Column that holds ${MEANINGS[meaning]}` : 'Whose rows to read';
    const notPeople = given.columns.person === '' && NOT_PEOPLE;
    const value = (meaning ? given.columns[meaning] : notPeople || given.person) ?? '';
    if (!names.length || names.length >= MOST_LISTED) {
      const list = h(
        'datalist',
        { id: `names-${ask}` },
        names.map(name => h('option', { value: name })),
      );
      return [
        label,
        h('input', { name: ask, value, list: list.id, autocomplete: 'off' }),
        'As the file spells it.',
        list,
      ];
    }
    const options = [
      ['', meaning ? 'Not chosen' : 'Choose'],
      ...[...new Set([...names, value])].filter(name => name.trim()).map(name => [name, name]),
      ...(meaning ? [] : [[NOT_PEOPLE, 'All: that column does not name people']]),
    ];
    return [label, select(ask, options, value, { required: !meaning })];
  }
}
