// The frame: signing in, choosing the view from the address, and the banners that every view shows.
import { alertsView } from './alerts.js';
import { request } from './api.js';
import { alertBanners } from './banners.js';
import { compareView } from './compare.js';
import { button, empty, h, icon, iconButton, segments, show, toast } from './dom.js';
import * as format from './format.js';
import { sensorState } from './glance.js';
import { modelView } from './model.js';
import { labelOf, links } from './navigation.js';
import { nowView } from './now.js';
import { Page, address } from './page.js';
import { patientsView } from './patients.js';
import { isDark, prefer, preferences, toggleTheme } from './preferences.js';
import { profileView } from './profile.js';
import { setupView } from './setup.js';
import { signIn, signInForm } from './sign_in.js';
import { therapyView } from './therapy.js';

const VIEWS = {
  now: nowView,
  profile: profileView,
  compare: compareView,
  alerts: alertsView,
  model: modelView,
  therapy: therapyView,
  setup: setupView,
  patients: patientsView,
};
const RETRY_MS = 5000;
const main = document.querySelector('main'),
  part = id => document.getElementById(id);
let identity = null,
  page = null,
  viewName = null,
  lastPatient = null,
  visit = 0,
  idleTitle = '';

const shell = {
  draw,
  signedOut: () => askToSignIn('The session has ended, so nothing is being shown. Sign in again.'),
  open(view, patient) {
    history.replaceState(null, '', address(view, patient));
    navigate();
  },
};

function leave(title = '') {
  page?.stop();
  [page, idleTitle] = [null, title];
  for (const dialog of document.querySelectorAll('dialog')) dialog.close();
  main.replaceChildren();
  draw();
  return ++visit;
}

function askToSignIn(message) {
  identity = lastPatient = null;
  leave('Sign in');
  main.append(signInForm(message, navigate));
  main.querySelector('form').token.focus();
}

async function navigate() {
  const asked = new URLSearchParams(location.hash.slice(1).replaceAll('+', '%2B')),
    token = asked.get('token');
  const mine = leave();
  if (token !== null)
    history.replaceState(null, '', address(asked.get('view') ?? 'now', asked.get('patient')));
  try {
    identity = token === null ? (identity ?? (await request('GET', 'session'))) : await signIn(token);
    const [name, next] = await prepare(new URLSearchParams(location.hash.slice(1)));
    if (mine !== visit) return;
    const view = VIEWS[name](next);
    [page, viewName, lastPatient] = [next, name, next.patient ?? lastPatient];
    main.append(view.element);
    main.focus({ preventScroll: true });
    page.start(view);
    draw();
  } catch (refusal) {
    if (mine !== visit) return;
    if (refusal.status === 401) {
      askToSignIn(token === null ? null : 'The token in that link is not known.');
      return;
    }
    const passing = refusal.status === 0 || refusal.status >= 500;
    idleTitle = passing ? 'No connection' : '';
    main.append(
      empty(
        passing ? 'No connection' : 'This cannot be shown',
        refusal.message,
        ' ',
        passing ? 'Trying again…' : button('Back to the start', () => shell.open('now')),
      ),
    );
    if (passing) setTimeout(() => mine === visit && navigate(), RETRY_MS);
    draw();
  }
}

/**
 * A patient without a therapy gets the set-up, and a clinic without a default patient gets its list.
 * A link that names only a patient leads to the therapy's form.
 */
async function prepare(asked) {
  const name = Object.hasOwn(VIEWS, asked.get('view')) ? asked.get('view') : 'now';
  const list = ['patients', new Page(identity, null, shell)];
  if (name === 'patients') return list;
  const next = new Page(identity, asked.get('patient') ?? identity.patient ?? 'default', shell);
  next.therapy = await next.fetchTherapy();
  if (next.therapy) {
    next.status = await next.get('status');
    return [name, next];
  }
  const unchosen = !asked.has('patient') && !identity.patient;
  if (unchosen && (await request('GET', 'patients', { patienceS: 30 })).some(({ id }) => id !== 'default'))
    return list;
  const byHand = name === 'therapy' || (asked.has('patient') && !asked.has('view')) || !next.may('therapy');
  return [byHand ? 'therapy' : 'setup', next];
}

async function signOut() {
  try {
    await request('DELETE', 'session');
  } catch (refusal) {
    if (refusal.status !== 401) {
      toast(`You are still signed in. ${refusal.message}`);
      return;
    }
  }
  askToSignIn();
}

function title() {
  if (!page) return idleTitle;
  if (!page.connected()) return 'No connection';
  if (!page.status) return labelOf(viewName);
  const sensor = sensorState(page.status, page.nowS()),
    mark = page.status.alerts.length ? '⚠ ' : '';
  return (
    mark + (sensor.name === 'stale' ? sensor.label : `${sensor.value} ${sensor.trend?.sign ?? ''}`.trim())
  );
}

function draw() {
  const lost = page !== null && !page.connected(),
    patient = page?.patient ?? lastPatient;
  const names = Object.keys(VIEWS).filter(name => {
    if (name === 'patients') return !identity?.patient;
    if (name === 'setup') return patient && identity?.rights.includes('therapy');
    return patient && (name === 'therapy' || !page?.patient || page.therapy);
  });
  const silentS = lost && (Date.now() - page.heardMs) / 1000;
  document.title = [title(), 'choki-loop'].filter(Boolean).join(' · ');
  document.body.classList.toggle('lost', lost);
  show(
    part('who'),
    identity && patient && h('span.chip', { title: 'Patient' }, icon('patients'), h('span', patient)),
  );
  show(part('views'), identity && links(names, viewName, patient));
  show(
    part('tools'),
    segments(
      'Glucose unit',
      ['mg/dL', 'mmol/L'].map(unit => [unit, unit]),
      preferences.unit,
      unit => prefer('unit', unit),
    ),
    iconButton(isDark() ? 'light' : 'dark', isDark() ? 'Light theme' : 'Dark theme', toggleTheme, {
      'data-key': 'theme',
    }),
    identity && iconButton('leave', 'Sign out', signOut),
  );
  show(
    part('connection'),
    lost &&
      h(
        'p.banner.urgent',
        icon('warning'),
        h(
          'span',
          h('b', 'No connection. '),
          page.fault?.status ? `${page.fault.message}. ` : '',
          'Nothing here is live. ',
          silentS >= 60 && `The last update came ${format.ago(silentS)}. `,
          'Check the sensor and the pump themselves.',
        ),
      ),
  );
  show(part('alerts'), page?.status && alertBanners(page.status.alerts, page));
  page?.draw();
}

addEventListener('hashchange', navigate);
addEventListener('online', () => page?.refresh());
addEventListener('preferences', () => {
  page?.restyle();
  page?.refresh();
  draw();
});
document.addEventListener('visibilitychange', () => {
  page?.refresh();
  draw();
});
setInterval(draw, 5000); // ages run on, and silence shows, even while a request hangs
navigate();
