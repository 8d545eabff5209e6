// The last week, lived again with the controller setting the basal rate. It is an estimate, and says so.
import { chartCard } from './compare_chart.js';
import { partsOfDay, stretches, trust, verdicts } from './compare_findings.js';
import { button, h, icon, show, toast } from './dom.js';
import * as format from './format.js';
import { problem } from './forms.js';
import { date } from './setup_parts.js';

const RELOAD_MS = 30e3;
const STEPS = {
  reading: 'Reading the records…',
  learning: 'Learning from the weeks before…',
  reliving: 'Living the days again, under each guess at insulin’s effect…',
};

export function compareView(page) {
  let run = null,
    loadedMs = 0;
  const head = h('header.heading'),
    standing = h('div'),
    step = h('p', { role: 'status' }),
    bar = h('progress', { 'aria-label': 'Progress' });
  const running = h(
    '.card.working.start',
    { hidden: true },
    step,
    bar,
    h('small', 'It takes a minute or two, and goes on if you leave this page.'),
  );
  const [found, when, doubts] = [h('section.card.stack'), h('.halves'), h('section.card.stack')];
  const chart = chartCard(() => run?.comparison);
  const body = h(
    '.stack',
    { hidden: true },
    h(
      'p.banner.caution',
      icon('warning'),
      h(
        'span',
        h('b', 'This is an estimate. '),
        'It does not show what would have happened, and is no ground for changing a dose or a setting.',
      ),
    ),
    found,
    chart.element,
    when,
    doubts,
  );

  async function start() {
    try {
      run = await page.send('POST', 'dashboard/compare');
      draw();
    } catch (refusal) {
      toast(
        refusal.status === 409
          ? 'Another patient’s comparison is running. Try again in a minute or two.'
          : refusal.message,
      );
    }
  }

  async function load(forced) {
    if (!forced && run?.state !== 'running' && Date.now() - loadedMs < RELOAD_MS) return;
    const before = run;
    [run, loadedMs] = [await page.get('dashboard/compare'), Date.now()];
    if (run.comparison && run.made_s !== before?.made_s) chart.reset();
    restyle();
  }

  function invitation() {
    return h(
      '.card.stack.start',
      run.reason && h('div', { role: 'alert' }, problem(run.reason)),
      h(
        'p',
        'Compare takes the last week that has data. Every meal and bolus stays as it was, and the controller ',
        'sets the basal rate. You see where it would have differed, and an estimate of the effect on glucose.',
      ),
      h('p.muted', 'It needs glucose, basal rates and boluses. It changes no record and no dose.'),
      page.may('learn')
        ? h('p', button('Compare my last week', start, '.primary'))
        : h('p', 'The person or an admin can start one, and you will see it here.'),
    );
  }

  function draw() {
    const comparison = run?.comparison,
      zone = comparison?.therapy.timezone;
    show(
      head,
      h(
        'div',
        h('h1', 'Compare'),
        comparison &&
          h(
            'p.muted',
            `${comparison.scored_s.map(timeS => date(timeS, zone)).join(' to ')}. `,
            `Worked out ${format.moment(run.made_s, zone)}`,
            run.outdated ? '; records or settings have changed since.' : '.',
          ),
      ),
      comparison && page.may('learn') && button('Compare again', start),
    );
    show(standing, ['none', 'failed'].includes(run?.state) && invitation());
    running.hidden = run?.state !== 'running';
    body.hidden = !comparison;
    if (running.hidden) return;
    show(step, STEPS[run.step]);
    if (run.total) bar.setAttribute('value', String(run.done / run.total));
    else bar.removeAttribute('value');
  }

  const guesses = h('details');

  function restyle() {
    const comparison = run?.comparison;
    draw();
    if (!comparison) return;
    show(found, verdicts(comparison));
    show(when, partsOfDay(comparison), stretches(comparison, chart.showStretch));
    const [points, table] = trust(comparison, page.therapy);
    show(guesses, h('summary', 'The figures under each guess'), table);
    show(doubts.firstElementChild, points);
    chart.draw();
  }

  doubts.append(h('.stack'), guesses);
  draw();
  return {
    element: h('.compare.stack', head, standing, running, body),
    load,
    draw,
    restyle,
    close: chart.close,
    pollS: 2,
  };
}
