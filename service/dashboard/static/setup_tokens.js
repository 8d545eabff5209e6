// Making and revoking the tokens that apps and people use.
import { button, h, icon, show, toast } from './dom.js';
import * as format from './format.js';
import { dialog, field, select } from './forms.js';
import { address } from './page.js';
import { date, form } from './setup_parts.js';

const ROLES = [
  ['uploader', 'An app that uploads'],
  ['viewer', 'A follower, who only looks'],
  ['person', 'The person: logs, changes therapy'],
  ['sensor', 'A sensor bridge: readings only'],
  ['pump', 'A pump adapter'],
  ['admin', 'An admin of this patient'],
];
const SIGNS_IN = ['viewer', 'person', 'admin'];

export function tokensCard(page) {
  let shownId = null;
  const role = select('role', ROLES, 'uploader'),
    name = h('input', { name: 'name', autocomplete: 'off', maxlength: 100 });
  const made = h('.made.stack', { tabindex: -1, role: 'group', 'aria-label': 'The new token', hidden: true }),
    list = h('div');

  async function make() {
    const token = await page.send('POST', 'tokens', { role: role.value, name: name.value.trim() || null });
    name.value = '';
    showNew(token);
    made.focus();
  }

  function showNew(token) {
    shownId = token?.id;
    made.hidden = !token;
    made.replaceChildren(...(token ? addresses(token) : []));
  }

  function addresses(token) {
    const link = `${location.origin}${location.pathname}${address('now', page.patient)}&token=${encodeURIComponent(token.token)}`;
    const local = /^(localhost|127\.[\d.]+|\[::1\])$/.test(location.hostname),
      forApps = ['uploader', 'sensor', 'viewer'].includes(token.role);
    const caution = local
      ? 'This address works only on this computer. For a phone, start the service with --host 0.0.0.0, and put this computer’s network address in place of ' +
        `${location.hostname}.`
      : location.protocol === 'http:' &&
        'This address is not encrypted. Use it only within your own network. Some apps insist on HTTPS.';
    return [
      h('p', h('b', `The token for ${token.name} is shown only now. `), 'Anyone who has it can use it.'),
      forApps &&
        copyable('Nightscout address', token.url, 'For most apps, with the token as the API secret.'),
      copyable('Token', token.token),
      forApps && copyable('Address for xDrip+', token.upload_url, 'It holds the token.'),
      SIGNS_IN.includes(token.role) && copyable('Link that signs in', link, 'It holds the token.'),
      caution && h('p.banner.caution', icon('warning'), h('span', caution)),
      h(
        '.buttons',
        button('Done', () => {
          showNew(null);
          role.focus();
        }),
      ),
    ].filter(Boolean);
  }

  function revoke(token) {
    const effect = {
      pump: 'The pump will get no more commands, and will go back to its schedule.',
      uploader: 'Its readings will stop, so no low will be noticed.',
      sensor: 'Its readings will stop, so no low will be noticed.',
    };
    dialog({
      title: 'Revoke this token?',
      patient: token.patient ?? 'All patients',
      cautious: true,
      confirm: 'Revoke',
      body: h('p', h('b', token.name), ' is refused from now on. ', effect[token.role]),
      async act() {
        await page.send('DELETE', `tokens/${encodeURIComponent(token.id)}`);
        if (token.id === shownId) showNew(null);
      },
    });
  }

  const row = token =>
    h(
      'li',
      h(
        'div',
        h('b', token.name),
        h(
          'small',
          format.capital(token.role),
          !token.patient && ' for all patients',
          `, made ${date(format.seconds(token.created_at), page.therapy?.timezone)}`,
        ),
      ),
      h(
        'button',
        {
          type: 'button',
          onclick: () => revoke(token),
          'aria-label': `Revoke ${token.name}`,
          'data-key': token.id,
        },
        'Revoke',
      ),
    );

  return {
    element: h(
      'section.card.stack',
      h('h2', 'Phone apps and followers'),
      h(
        'p.muted',
        'An app that works with Nightscout can use this service as its site. Give each app or person a token of their own.',
      ),
      form(
        '.stack',
        { act: make, busy: '', buttons: h('button', 'Make a token') },
        h('.pair', field('Who it is for', role), field('Name', name, '', 'To tell it from the others.')),
      ),
      made,
      list,
    ),
    async load() {
      const tokens = (await page.get('tokens')).filter(token => !token.revoked_at);
      show(list, tokens.length > 0 && h('ul.rows', { 'aria-label': 'Tokens' }, tokens.map(row)));
    },
  };
}

function copyable(label, value, hint) {
  const input = h('input', { readonly: true, value, onfocus: () => input.select() });
  async function onclick() {
    input.select();
    // The clipboard's own interface is missing on a page without HTTPS.
    const copied = await (navigator.clipboard?.writeText(value).then(
      () => true,
      () => false,
    ) ?? document.execCommand('copy'));
    toast(copied ? 'Copied.' : 'It is selected. Copy it by hand.');
  }
  return h(
    '.copyable',
    field(label, input, '', hint),
    h('button', { type: 'button', onclick, 'aria-label': `Copy: ${label}` }, 'Copy'),
  );
}
