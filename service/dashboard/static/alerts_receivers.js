// The addresses that a patient's alerts are sent to. The service only ever gives them back masked.
import { Refusal } from './api.js';
import { button, h, icon, iconButton, show, toast } from './dom.js';
import { dialog, field, problem } from './forms.js';

const TEST_PATIENCE_S = 60;

export function receiversCard(page) {
  let receivers = null,
    testing = false,
    outcome = null;
  const list = h('.stack'),
    result = h('div', { role: 'status' });

  async function load() {
    ({ receivers } = await page.get('notifications'));
  }

  /** The list is read again first, so that an address which someone else has added is kept. */
  async function change(edit) {
    const { urls } = await page.get('notifications');
    try {
      ({ receivers } = await page.send('PUT', 'notifications', { urls: edit(urls) }));
    } catch (refusal) {
      throw new Refusal(refusal.status, refusal.message.replace(/^urls\[\d+\]:?/, 'The address'));
    }
    outcome = null;
    draw();
  }

  function add() {
    const url = h('input', {
      name: 'url',
      required: true,
      autocomplete: 'off',
      autocapitalize: 'none',
      spellcheck: 'false',
    });
    const example = (name, text) => h('li', `${name}: `, h('code', text));
    dialog({
      title: 'Add an address',
      patient: page.patient,
      confirm: 'Add it',
      body: [
        field('Address', url, '', 'It holds a secret, so it is masked once it is saved.'),
        h(
          'ul.examples.muted',
          example('ntfy', 'ntfys://ntfy.sh/LONG-SECRET-TOPIC'),
          example('Pushover', 'pover://USER_KEY@APP_TOKEN'),
          example('Telegram', 'tgram://BOT_TOKEN/CHAT_ID'),
          example('E-mail', 'mailtos://USER:PASSWORD@example.org'),
          h('li', 'Any other address that Apprise knows works too.'),
        ),
      ],
      async act() {
        await change(urls => [...urls, url.value.trim()]);
        toast('The address is saved. Send a test to see that it works.');
      },
    });
  }

  function remove(url) {
    function without(urls) {
      return urls.filter(other => other !== url);
    }
    dialog({
      title: 'Remove this address?',
      patient: page.patient,
      confirm: 'Remove it',
      cautious: true,
      body: h('p', 'Alerts will no longer go to ', h('code', url), '.'),
      act: () => change(without),
    });
  }

  async function test() {
    if (testing) return;
    [testing, outcome] = [true, null];
    draw();
    try {
      const answer = await page.send('POST', 'notifications/test', undefined, TEST_PATIENCE_S);
      receivers = answer.receivers;
      outcome = { sent: answer.sent, text: 'The test did not reach every address.' };
    } catch (refusal) {
      outcome = { sent: false, text: refusal.message };
    }
    testing = false;
    draw();
  }

  function draw() {
    if (!receivers) return;
    const attributes = {
      type: 'button',
      onclick: test,
      'aria-disabled': String(testing),
      'data-key': 'test',
    };
    show(
      list,
      receivers.length > 0
        ? h(
            'ul.receivers',
            receivers.map(({ url, problem: fault }) =>
              h(
                'li',
                h('div', h('code', url), fault && h('small.large', icon('warning'), ` ${fault}`)),
                iconButton('bin', `Remove ${url}`, () => remove(url)),
              ),
            ),
          )
        : h('p.muted', 'There is no address yet, so alerts reach only someone who has this page open.'),
      h(
        '.row',
        button([icon('plus'), 'Add an address'], add),
        receivers.length > 0 && h('button', attributes, testing ? 'Sending…' : 'Send a test'),
      ),
    );
    show(
      result,
      outcome &&
        (outcome.sent
          ? h('p.met', icon('check'), ' The test was sent. Check that it arrived.')
          : problem(outcome.text)),
    );
  }

  return { element: h('section.card.stack', h('h2', 'Messages'), list, result), load, draw };
}
