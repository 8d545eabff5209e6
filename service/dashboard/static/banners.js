// The open alerts above each view: what is wrong, what to do, and acknowledging it.
import { button, h, icon, toast } from './dom.js';
import * as format from './format.js';
import { dialog, field, select } from './forms.js';
import { allowSound, soundIsBlocked } from './sound.js';

// An urgent alert should not be put off for a whole night.
const SNOOZES_MIN = { urgent: [15, 30, 60, 120], other: [60, 240, 480, 1440] };
// Advice with no reading for a day is an export, or a set-up that is not finished. The views say so.
const NO_READINGS = ['stale_sensor', 'fallback'];

export function alertBanners(alerts, page) {
  const idle = page.status.command.advisory && page.status.reading_time === null;
  return [
    alerts.filter(({ code }) => !(idle && NO_READINGS.includes(code))).map(alert => banner(alert, page)),
    soundIsBlocked() &&
      h(
        '.banner.caution',
        icon('alerts'),
        h('p', 'The browser keeps this page silent until you touch it.'),
        h(
          '.row',
          button('Allow sound', () => allowSound().then(page.shell.draw)),
        ),
      ),
  ];
}

function banner(alert, page) {
  const acknowledge = body => page.send('POST', `alerts/${encodeURIComponent(alert.code)}/acknowledge`, body);
  const action = (label, onclick) =>
    h(
      'button',
      { type: 'button', onclick, 'aria-label': `${label}: ${alert.title}`, 'data-key': label + alert.code },
      label,
    );
  function acknowledgeNow(event) {
    // This button is about to go, and the focus would go with it.
    event.currentTarget.nextElementSibling.focus();
    acknowledge({}).catch(refusal => toast(`It is not acknowledged. ${refusal.message}`));
  }
  return h(
    `.banner.${alert.urgent ? 'urgent' : 'caution'}${alert.acknowledged ? '.acknowledged' : ''}`,
    icon('warning'),
    h(
      'div',
      h(
        'p',
        alert.urgent && h('b', 'Urgent: '),
        format.sentence(alert.message, page.status.command.advisory),
      ),
      h('p.what-to-do', h('b', 'What to do: '), format.sentence(alert.what_to_do)),
      alert.acknowledged &&
        h(
          'p.what-to-do',
          icon('check'),
          ` Acknowledged. It is silent until ${format.until(format.seconds(alert.snoozed_until), page.therapy.timezone, page.nowS())}, unless it gets worse.`,
        ),
    ),
    page.may('acknowledge') &&
      h(
        '.row',
        !alert.acknowledged && action('Acknowledge', acknowledgeNow),
        action('Snooze', () => snooze(alert, page, acknowledge)),
      ),
  );
}

function snooze(alert, page, acknowledge) {
  const options = SNOOZES_MIN[alert.urgent ? 'urgent' : 'other'];
  const minutes = select(
    'minutes',
    options.map(span => [span, format.duration(60 * span)]),
    options[0],
  );
  dialog({
    title: `Snooze “${alert.title}”`,
    patient: page.patient,
    confirm: 'Snooze',
    body: field(
      'For',
      minutes,
      '',
      'It sends no message and makes no sound for that long, unless it gets worse. Insulin does not change.',
    ),
    act: () => acknowledge({ snooze_min: Number(minutes.value) }),
  });
}
