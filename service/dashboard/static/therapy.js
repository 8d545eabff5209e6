// Editing the therapy, and setting it up step by step on a first visit. Nothing is saved unconfirmed.
import { Refusal } from './api.js';
import { button, empty, h, icon, show, toast } from './dom.js';
import * as format from './format.js';
import { dialog } from './forms.js';
import { draftOf, settingField, therapyOf } from './therapy_fields.js';
import { GROUPS, SETTINGS, changes } from './therapy_settings.js';

export function therapyView(page) {
  const original = page.therapy,
    draft = draftOf(original),
    editable = page.may('therapy');
  if (!original && !editable)
    return { element: empty('No therapy yet', 'Someone who may change therapy has to set it up first.') };
  let step = 0,
    versions = null;
  const form = h(original ? 'form.therapy' : 'form.set-up', { onsubmit }),
    past = h('div');

  const group = ([title, names]) =>
    h(
      'fieldset.card',
      { disabled: !editable },
      h('legend', title),
      names.map(name => settingField(draft, name)),
    );

  function build() {
    const last = step === GROUPS.length - 1;
    form.replaceChildren(
      ...(original
        ? [...GROUPS.map(group), h('.buttons', editable && h('button.primary', 'Review changes'))]
        : [
            h(
              'ol.steps',
              { 'aria-label': `Step ${step + 1} of ${GROUPS.length}` },
              GROUPS.map(([title], index) =>
                h(index <= step ? 'li.reached' : 'li', { 'aria-current': index === step && 'step' }, title),
              ),
            ),
            group(GROUPS[step]),
            h(
              '.buttons',
              step > 0 && button('Back', () => go(step - 1)),
              h('button.primary', last ? 'Review' : 'Next'),
            ),
          ]),
    );
  }

  function go(to) {
    step = to;
    build();
    form.querySelector('input:not([type=time]), select').focus();
  }

  function onsubmit(event) {
    event.preventDefault();
    if (!original && step < GROUPS.length - 1) return go(step + 1);
    const therapy = therapyOf(draft),
      changed = changes(original, therapy);
    if (!changed.length) return toast('Nothing has changed.');
    return dialog({
      title: original ? 'Change the therapy?' : 'Start with this therapy?',
      patient: page.patient,
      cautious: true,
      confirm: 'Save therapy',
      body: [changeTable(changed), h('p.muted', 'It applies at once.')],
      act: () => save(therapy),
    });
  }

  async function save(therapy) {
    const current = await page.fetchTherapy();
    if (current && changes(original, current).length && changes(therapy, current).length) {
      throw new Refusal(
        409,
        'Someone changed the therapy after this page was opened. Reload it, and make your change again.',
      );
    }
    try {
      await page.send('PUT', 'therapy', therapy);
    } catch (refusal) {
      const label = SETTINGS[refusal.field]?.label;
      throw label ? new Refusal(refusal.status, refusal.message.replace(refusal.field, label)) : refusal;
    }
    toast('The therapy is saved.');
    page.open(original ? 'therapy' : 'now');
  }

  build();
  const heading = original
    ? h('header.heading', h('h1', 'Therapy'))
    : h(
        'header.heading.welcome',
        h(
          'div',
          h('h1', 'Set up therapy'),
          h('p.muted', 'Copy the settings from the pump. The loop starts from them, and learns the rest.'),
        ),
      );
  return {
    element: h('div', heading, form, past),
    restyle: build,
    load: async () => {
      versions ??= original && (await page.get('therapy/versions'));
    },
    draw: () => show(past, versions && versionList(versions, original.timezone)),
  };
}

function changeTable(changed) {
  const lines = texts => texts.map(text => h('div', text));
  return h(
    'table.changes',
    h(
      'thead',
      h(
        'tr',
        h('th', 'Setting'),
        changed[0].before && h('th', 'Now'),
        h('th', changed[0].before ? 'New' : 'Value'),
      ),
    ),
    h(
      'tbody',
      changed.map(({ label, before, after, large }) =>
        h(
          'tr',
          h('th', label, large && h('small.large', icon('warning'), ' Large change')),
          before && h('td.muted', lines(before)),
          h('td', h('b', lines(after))),
        ),
      ),
    ),
  );
}

function versionList(versions, zone) {
  return h(
    'section.card.versions',
    h('h2', 'Recent changes'),
    h(
      'ul',
      versions.slice(0, 10).map((version, index) => {
        const before = versions[index + 1]?.therapy;
        return h(
          'li',
          h(
            'span.muted',
            `${format.moment(format.seconds(version.changed_at), zone)}, by ${version.changed_by}`,
          ),
          before
            ? changes(before, version.therapy).map(change =>
                h('div', h('b', change.label), ` ${change.before.join(', ')} → ${change.after.join(', ')}`),
              )
            : h('div', 'Set up'),
        );
      }),
    ),
  );
}
