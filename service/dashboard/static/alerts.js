// How alerts reach this person, and what became of the past ones.
import { receiversCard } from './alerts_receivers.js';
import { button, h, icon, segments, show } from './dom.js';
import * as format from './format.js';
import { prefer, preferences } from './preferences.js';
import { allowSound, playTone } from './sound.js';

const RELOAD_MS = 30e3;
const MAX_LISTED = 200;

export function alertsView(page) {
  let days = 7,
    history = null,
    loaded = null;
  const sound = h('section.card.stack'),
    past = h('section.card.history'),
    receivers = page.may('notifications') ? receiversCard(page) : null;

  async function load(forced) {
    const asked = days,
      open = page.status.alerts.map(({ code, acknowledged }) => [code, acknowledged]);
    const state = JSON.stringify([asked, open, Math.floor(Date.now() / RELOAD_MS)]);
    if (state === loaded && !forced) return;
    const from = new Date(1000 * (page.nowS() - 86400 * asked)).toISOString();
    const [alerts] = await Promise.all([page.get('alerts/history', { from }), receivers?.load()]);
    [history, loaded] = [{ days: asked, alerts: alerts.reverse() }, state];
  }

  function choose(span) {
    days = span;
    page.refresh();
  }

  function draw() {
    show(sound, soundSettings(page));
    receivers?.draw();
    const spans = [1, 7, 30].map(span => [span, span === 1 ? '24 h' : `${span} days`]);
    show(
      past,
      h('header', h('h2', 'History'), segments('Days shown', spans, history?.days, choose)),
      history && historyList(history.alerts, page),
    );
  }

  const others = h(
    'section.card.stack',
    h('h2', 'Messages'),
    h('p.muted', 'Alerts can also go to a phone or by e-mail. An admin sets the addresses here.'),
  );
  return {
    element: h(
      'div',
      h('header.heading', h('h1', 'Alerts')),
      h('.alerts-view', receivers?.element ?? others, sound, past),
    ),
    load,
    draw,
  };
}

function soundSettings(page) {
  async function tryIt() {
    await allowSound();
    playTone();
    page.shell.draw();
  }
  function choose(on) {
    prefer('sound', on);
    if (on) tryIt();
  }
  const options = [
    [false, 'Off'],
    [true, 'On'],
  ];
  return [
    h('h2', 'Sound in this browser'),
    h(
      'p.muted',
      'An urgent alert of the patient on screen sounds until it is acknowledged. ',
      'The page has to stay open, awake and connected, so keep the sensor’s own alarms on.',
    ),
    h(
      '.row',
      segments('Sound', options, preferences.sound, choose),
      preferences.sound && button('Play it', tryIt),
    ),
  ];
}

function historyList(alerts, page) {
  if (!alerts.length) return h('p.muted', 'No alert was open in this time.');
  return [
    h(
      'ul',
      alerts.slice(0, MAX_LISTED).map(alert => pastAlert(alert, page)),
    ),
    alerts.length > MAX_LISTED && h('p.muted', `These are the newest ${MAX_LISTED} of ${alerts.length}.`),
  ];
}

function pastAlert(alert, page) {
  const zone = page.therapy.timezone,
    openedS = format.seconds(alert.opened_at);
  const at = text => format.until(format.seconds(text), zone, openedS);
  const waiting = alert.messages.some(({ state }) => state === 'waiting');
  const facts = [
    alert.sent_at && `Sent at ${at(alert.sent_at)}.`,
    waiting ? 'A message is still waiting to be delivered.' : !alert.sent_at && 'No message was sent.',
    alert.acknowledged_at && `Acknowledged at ${at(alert.acknowledged_at)} by ${alert.acknowledged_by}.`,
    alert.closed_at &&
      `Closed at ${at(alert.closed_at)}, after ${format.duration(format.seconds(alert.closed_at) - openedS)}.`,
  ];
  return h(
    'li',
    h('time', format.moment(openedS, zone)),
    h(
      'div',
      h(
        'p.row',
        h('b', alert.title),
        alert.urgent && h('span.chip.low', icon('warning'), 'Urgent'),
        !alert.closed_at && h('span.chip', 'Open'),
      ),
      h('p', format.sentence(alert.message, page.status.command.advisory)),
      h('small', facts.filter(Boolean).join(' ')),
    ),
  );
}
