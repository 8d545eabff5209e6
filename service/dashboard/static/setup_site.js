// Naming a Nightscout site for the service to follow, and confirming the settings found there.
import { button, h, show } from './dom.js';
import * as format from './format.js';
import { dialog, field, problem } from './forms.js';
import { address } from './page.js';
import { count, form } from './setup_parts.js';
import { saveAsAdvice, settingsForm, updated } from './setup_settings.js';

const STATES = { starting: ['', 'Copying'], following: ['.good', 'Following'], failing: ['.low', 'Failing'] };

export function siteCard(page, step) {
  let site = null,
    changes = 0;
  const url = h('input', {
    name: 'url',
    required: true,
    inputmode: 'url',
    autocomplete: 'off',
    autocapitalize: 'off',
    spellcheck: 'false',
  });
  const secret = h('input', { name: 'secret', type: 'password', autocomplete: 'new-password' });
  const naming = form(
    '.stack',
    { act: follow, busy: 'Asking the site…', buttons: h('button', 'Follow this site') },
    h('p.muted', 'The service copies the last four weeks and then keeps up. It never writes to the site.'),
    h(
      '.pair',
      field('Site address', url, '', 'Such as https://my-site.example'),
      field(
        'Access token or API secret',
        secret,
        '',
        'A token that can only read is enough. A public site needs none.',
      ),
    ),
  );
  const standing = h('.stack');
  naming.hidden = true;

  function use(latest) {
    site = latest;
    naming.hidden = Boolean(site);
    standing.hidden = !site;
    show(standing, site && state());
  }

  async function follow() {
    const typed = url.value.trim();
    const body = { url: typed.includes('://') ? typed : `https://${typed}`, secret: secret.value || null };
    const named = await page.send('PUT', 'site', body, 60).catch(refusal => {
      refusal.message = refusal.message
        .replace(/^url:/, 'The address:')
        .replace(/^secret:/, 'The token or secret:')
        .replace(/^patient: /, '');
      throw refusal;
    });
    changes++;
    naming.reset();
    use(named);
    if (!page.therapy && site.therapy) confirm();
  }

  const proposed = () => site.therapy && (page.therapy ? updated(page.therapy, site.therapy) : site.therapy);

  function confirm() {
    step(
      'Confirm the settings',
      settingsForm({
        therapy: proposed(),
        origin:
          'These settings come from the site’s profile. Check them against the pump, and correct any that differ.',
        confirm: 'Save the settings',
        save: therapy => saveAsAdvice(page, therapy).then(() => page.open('now')),
        back: () => step(),
      }),
    );
  }

  function stop() {
    dialog({
      title: 'Stop following this site?',
      patient: page.patient,
      cautious: true,
      confirm: 'Stop following',
      body: h('p', 'No more readings will come from it, so no low will be noticed. What was copied stays.'),
      async act() {
        await page.send('DELETE', 'site');
        changes++;
        use(null);
      },
    });
  }

  function state() {
    const [kind, label] = STATES[site.state],
      { entries, treatments } = site.counts;
    const last =
      site.last_success_at && format.moment(format.seconds(site.last_success_at), page.therapy?.timezone);
    return [
      h(
        'div',
        h('p', h('b', site.url), ' ', h(`span.chip${kind}`, label)),
        h(
          'small',
          `${count(entries)} entries and ${count(treatments)} treatments are copied.`,
          last && ` Last checked ${last}.`,
        ),
      ),
      site.last_error &&
        problem(
          `${format.capital(site.last_error)} It is tried again each minute.`.replace(
            /([^.]) It is tried/,
            '$1. It is tried',
          ),
        ),
      site.profile_problem &&
        h(
          'p',
          site.profile_problem,
          !page.therapy && [
            ' ',
            h('a', { href: address('therapy', page.patient) }, 'Type in the settings'),
            '.',
          ],
        ),
      page.therapy && proposed() && h('p', 'The site’s settings differ from the therapy here.'),
      h(
        '.buttons',
        button('Stop following', stop),
        proposed() && button('Review its settings', confirm, page.therapy ? '' : '.primary'),
      ),
    ];
  }

  return {
    element: h('section.card.stack', h('h2', 'From a Nightscout site'), naming, standing),
    async load() {
      const before = changes;
      const latest = await page.get('site').catch(refusal => {
        if (refusal.status !== 404) throw refusal;
        return null;
      });
      if (before === changes) use(latest);
    },
  };
}
