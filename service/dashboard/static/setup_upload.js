// Exports: choosing them, answering what is unclear, seeing what they hold, and storing them or taking that back.
import { request } from './api.js';
import { button, h, show, toast } from './dom.js';
import { dialog, problem } from './forms.js';
import { address } from './page.js';
import { Answers } from './setup_answers.js';
import { foundCards } from './setup_found.js';
import { count, counted, date, form, working } from './setup_parts.js';
import { saveAsAdvice, settingsForm, updated } from './setup_settings.js';

const MAX_MB = 100,
  MAX_FILES = 1000;
const PATIENCE_S = 1500;
const ORIGINS = {
  found: () =>
    'These settings come from your files. Check them against the pump, and correct any that differ.',
  estimated: basis =>
    `The files hold no pump settings. ${basis}, by rules of thumb. Replace the values with the pump’s own.`,
  typical: () =>
    'The files hold no insulin and no pump settings, so these are typical values and not yours. ' +
    'They are enough to see your glucose. Ignore the advice until you have entered your own.',
};

export function filesCard(page, step) {
  const refused = h('div', { role: 'alert' }),
    list = h('div');
  const input = h('input', { type: 'file', multiple: true, onchange: () => take(input.files) });
  const zone = h(
    'label.drop',
    h('b', 'Choose files'),
    h('span', 'or drop them here'),
    h('small', `One person’s files, up to ${MAX_MB} MB together. Zip a folder or a larger file.`),
    input,
  );
  const element = h(
    'section.card.stack',
    h('h2', 'From an export'),
    h(
      'p.muted',
      'Nightscout, Tidepool, Glooko, Tandem, CareLink, CamAPS, Clarity, LibreView, xDrip+, or any table of ',
      'times and glucose. You see what was found before anything is stored.',
    ),
    zone,
    refused,
    list,
  );

  // A file that misses the zone would otherwise take the place of the page.
  const listening = new AbortController();
  for (const name of ['dragover', 'dragleave', 'drop']) {
    const listen = event => {
      if (!event.dataTransfer?.types.includes('Files')) return;
      event.preventDefault();
      zone.classList.toggle('over', name === 'dragover');
      if (name === 'drop' && zone.checkVisibility()) take(event.dataTransfer.files);
    };
    addEventListener(name, listen, { signal: listening.signal });
  }

  async function take(chosen) {
    const files = [...chosen];
    input.value = '';
    const fault = await faultOf(files);
    show(refused, fault && problem(fault));
    if (files.length && !fault) upload(page, step, files);
  }

  function undo(one) {
    dialog({
      title: 'Take this import back?',
      patient: page.patient,
      cautious: true,
      confirm: 'Take it back',
      body: h(
        'p',
        `The ${counted(one.added)} from ${namesOf(one.files)} stop counting. You can add the files again.`,
      ),
      async act() {
        const query = { patient: page.patient };
        const { notices } = await request('DELETE', `dashboard/imports/${one.id}`, {
          query,
          patienceS: PATIENCE_S,
        });
        toast(['The import is taken back.', ...notices].join(' '));
        page.open('setup');
      },
    });
  }

  const row = one => {
    const zoneName = page.therapy?.timezone;
    return h(
      'li',
      h(
        'div',
        h('b', namesOf(one.files)),
        h(
          'small',
          counted(one.added),
          one.first_s && `, ${date(one.first_s, zoneName)} to ${date(one.last_s, zoneName)}`,
        ),
      ),
      h(
        'button',
        {
          type: 'button',
          onclick: () => undo(one),
          'aria-label': `Undo the import of ${namesOf(one.files)}`,
        },
        'Undo',
      ),
    );
  };

  return {
    element,
    close: () => listening.abort(),
    async load(forced) {
      if (!forced) return;
      const imports = await request('GET', 'dashboard/imports', {
        query: { patient: page.patient },
        patienceS: 60,
      });
      show(list, imports.length > 0 && h('ul.rows', { 'aria-label': 'Imports' }, imports.map(row)));
    },
  };
}

function namesOf(names) {
  return (
    (names.slice(0, 3).join(', ') || 'unnamed files') +
    (names.length > 3 ? ` and ${names.length - 3} more` : '')
  );
}

async function faultOf(files) {
  const megabytes = files.reduce((sum, file) => sum + file.size, 0) / 1e6;
  if (megabytes > MAX_MB)
    return `That is ${count(Math.ceil(megabytes))} MB, and the limit is ${MAX_MB} MB. Zip the files, or export a shorter period.`;
  if (files.length > MAX_FILES) return `That is more than ${count(MAX_FILES)} files. Choose fewer at a time.`;
  for (const file of files) {
    const readable = await (file.size ? file.slice(0, 1) : file).arrayBuffer().catch(() => null);
    if (!readable)
      return `${file.name} cannot be opened. If it is a folder, zip it or choose the files in it.`;
  }
  return null;
}

/** The steps from chosen files to stored records. The service keeps nothing between them. */
function upload(page, step, files) {
  const answers = new Answers(page.therapy?.timezone);
  const names = namesOf(files.map(file => file.name)),
    cancel = () => button('Cancel', () => step());

  function send(more) {
    const listed = files.map(({ name, size }) => ({ name: name.slice(0, 255).toWellFormed(), size }));
    const body = new Blob([JSON.stringify({ files: listed, ...answers.given, ...more }), '\n', ...files]);
    return request('POST', 'dashboard/imports', {
      query: { patient: page.patient },
      body,
      patienceS: PATIENCE_S,
    });
  }

  async function look() {
    step('Reading your files', h('.card', working(names)));
    try {
      const { question, found } = await send();
      if (question) ask(question);
      else review(found);
    } catch (refusal) {
      const again = h('.buttons', cancel(), button('Try again', look, '.primary'));
      step('The files were not read', problem(refusal.message), again);
    }
  }

  function ask(question) {
    answers.note(question);
    const fields = answers.fields();
    step(
      question.asks.length ? 'A question about your files' : 'These files cannot be read',
      form(
        '.card.stack',
        {
          act: reread,
          busy: '',
          buttons: [cancel(), fields.length > 0 && h('button.primary', 'Read again')],
        },
        question.asks.length ? h('p', question.text, '.') : problem(`${question.text}.`),
        fields,
      ),
    );
  }

  function reread() {
    answers.accept();
    return look();
  }

  function review(found) {
    for (const notice of found.notices) answers.note(notice);
    const next = page.therapy
      ? { act: () => store(found), busy: 'Storing…', label: 'Store the records' }
      : { act: () => settings(found), busy: '', label: 'Next: the settings' };
    const other = form(
      '.stack',
      { act: reread, busy: '', buttons: h('button', 'Read again') },
      answers.fields(true),
    );
    step(
      'What your files hold',
      h('p.muted', 'Nothing is stored yet. Check that this looks like your own data.'),
      ...foundCards(found),
      h('details.card', h('summary', 'Read the files another way'), other),
      form('.stack', { ...next, buttons: [cancel(), h('button.primary', next.label)] }),
    );
  }

  function settings(found) {
    // Times with an offset say nothing of where the person lives.
    const unknown = found.timezone === 'UTC' && !answers.given.timezone && found.therapy_is !== 'found';
    step(
      'Confirm the settings',
      settingsForm({
        therapy: { ...found.therapy, ...(unknown && { timezone: answers.likelyZone }) },
        origin: ORIGINS[found.therapy_is](found.basis),
        guessed: found.therapy_is !== 'found',
        confirm: 'Store the records and settings',
        save: therapy => store(found, therapy),
        back: () => review(found),
      }),
    );
  }

  async function store(found, therapy) {
    const { question, stored } = await send({ store: true, from_s: found.from_s, therapy }).catch(refusal => {
      if (!refusal.status) refusal.message += ' Either all of it was stored or none. Trying again is safe.';
      throw refusal;
    });
    if (question) return ask(question);
    page.therapy = await page.fetchTherapy();
    page.refresh();
    const newer =
      !stored.therapy_set &&
      page.therapy &&
      found.therapy_is === 'found' &&
      updated(page.therapy, found.therapy);
    return done(stored, newer);
  }

  function done(stored, newer) {
    const some = counts => Object.values(counts).some(Boolean);
    const reviewNewer = () =>
      step(
        'Confirm the settings',
        settingsForm({
          therapy: newer,
          origin: ORIGINS.found(),
          confirm: 'Save the settings',
          save: therapy => saveAsAdvice(page, therapy).then(() => page.open('therapy')),
          back: () => done(stored, newer),
        }),
      );
    step(
      stored.id === null ? 'Nothing was new' : 'Your data is stored',
      h(
        '.card.stack',
        h('p', `Added ${counted(stored.added)}.`),
        some(stored.already_stored) && h('p', `Already there: ${counted(stored.already_stored)}.`),
        some(stored.deleted) && h('p', `Deleted, as the files mark them: ${counted(stored.deleted)}.`),
        stored.skipped.map(one => h('p', `Not stored: ${count(one.count)} ${one.reason}`)),
        h(
          'p',
          stored.therapy_set ? 'The settings are stored, for advice only.' : 'The therapy stays as it was.',
        ),
        newer && h('p', button('Review the settings in the files', reviewNewer)),
      ),
      h(
        '.buttons',
        button('Add more', () => step()),
        h('a.go', { href: address('now', page.patient) }, 'See your data'),
      ),
    );
  }

  look();
}
