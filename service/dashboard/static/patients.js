// Everyone that the token reaches, in the service's order: those who need attention first.
import { request } from './api.js';
import { button, empty, h, icon, show } from './dom.js';
import * as format from './format.js';
import { dialog, field } from './forms.js';
import { arrows, sensorState, stateChip } from './glance.js';
import { address } from './page.js';

const MAX_LISTED = 200;

export function patientsView(page) {
  let patients = null,
    loadedMs = 0;
  const count = h('p.muted'),
    list = h('div');
  const search = h('input', {
    type: 'search',
    placeholder: 'Find a patient',
    'aria-label': 'Find a patient',
    oninput: draw,
  });

  async function load() {
    patients = await request('GET', 'patients', { patienceS: 30 });
    loadedMs = Date.now();
  }

  function row(status) {
    const nowS = format.seconds(status.now) + (page.simulated ? 0 : (Date.now() - loadedMs) / 1000);
    const sensor = sensorState(status, nowS, page.connected()),
      [alert, ...others] = status.alerts;
    const level = status.alerts.some(one => one.urgent) ? '.urgent' : '.caution';
    return h(
      'li',
      h(
        `a.patient${alert ? level : ''}`,
        { href: address('now', status.id), 'data-key': status.id },
        h('b.name', status.id),
        h(
          `span.value.${sensor.name}`,
          h(sensor.name === 'stale' && sensor.age ? 's' : 'b', sensor.value),
          arrows(sensor.trend),
          h('small', [sensor.label, sensor.age].filter(Boolean).join(' · ')),
        ),
        h('span.mode', status.command ? stateChip(status) : h('span.chip', 'No therapy')),
        alert
          ? h(
              'span.note',
              icon('warning'),
              h(
                'span',
                alert.urgent && h('b', 'Urgent: '),
                format.sentence(alert.message, status.command?.advisory),
                h('small', format.sentence(alert.what_to_do)),
                others.length > 0 && h('small', `and ${others.length} more`),
              ),
            )
          : h('span.note.muted', 'No alerts'),
      ),
    );
  }

  function draw() {
    if (!patients) return;
    const found = patients.filter(({ id }) => id.toLowerCase().includes(search.value.trim().toLowerCase()));
    const needy = patients.filter(({ alerts }) => alerts.length).length;
    show(
      count,
      `${needy} of ${patients.length} ${needy === 1 ? 'needs' : 'need'} attention. Glucose is in ${format.unit()}.`,
      found.length > MAX_LISTED && ` The first ${MAX_LISTED} are listed; search for the others.`,
    );
    show(
      list,
      found.length
        ? h('ul.patients', found.slice(0, MAX_LISTED).map(row))
        : empty(
            'Nobody here',
            patients.length ? 'No patient has that in their id.' : 'No patient has been set up.',
          ),
    );
  }

  function add() {
    const id = h('input', { name: 'id', required: true, autocomplete: 'off' });
    dialog({
      title: 'Add a patient',
      confirm: 'Set up',
      body: field('Id', id, '', 'Their sensor and pump will use it too.'),
      async act() {
        const patient = id.value.trim();
        const taken = await request('GET', 'status', { query: { patient } }).catch(refusal => {
          if (refusal.status !== 404) throw refusal;
        });
        if (taken) throw new Error('There is already a patient with that id.');
        location.hash = address('setup', patient);
      },
    });
  }

  const head = h(
    'header.heading',
    h('div', h('h1', 'Patients'), count),
    h('.row', search, page.may('therapy') && button([icon('plus'), 'Add'], add)),
  );
  return { element: h('div', head, list), load, draw, pollS: page.simulated ? 2 : 15 };
}
