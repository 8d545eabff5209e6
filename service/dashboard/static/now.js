// The view to keep open.
import { button, h, icon, show, tile } from './dom.js';
import { KINDS, entryList, logEntry, logFingerStick, startOverride } from './entries.js';
import * as format from './format.js';
import { doseCard, glucoseCard, oldNotice, sensorState } from './glance.js';
import { timelineCard } from './timeline.js';

export function nowView(page) {
  let timeline = null,
    latest = null,
    loaded = null;
  const card = timelineCard(page),
    glucose = h('.slot'),
    dose = h('.slot'),
    onBoard = h('dl.card.on-board'),
    entries = h('div');
  const setAside = h('div'),
    notice = h('div');
  const actions = h(
    '.actions',
    Object.entries(KINDS).map(
      ([kind, { label, log }]) => page.may(log) && button([icon(kind), label], () => logEntry(page, kind)),
    ),
    page.may('readings') && button([icon('meter'), 'Meter'], () => logFingerStick(page)),
    page.may('overrides') && button([icon('exercise'), 'Exercise'], () => startOverride(page)),
  );
  const log = h(
    'section.card.log',
    { tabindex: 0, 'aria-label': 'Meals and boluses' },
    h('h2', 'Meals and boluses'),
    setAside,
    entries,
  );
  const grid = h('.now', glucose, dose, onBoard, card.element, h('.side', actions, log));

  async function load(forced) {
    const { command, reading_time: readAt, now } = page.status;
    latest = command.advisory || readAt === null ? await page.get('dashboard/latest') : null;
    const asked = card.asked(latest?.ended_s ?? null);
    const state = JSON.stringify([asked, latest, command.id, readAt, Math.floor(format.seconds(now) / 60)]);
    if (state === loaded && !forced) return;
    const live = asked.until === null;
    // Both are asked as of the status, since a simulated clock moves on between requests.
    const until = asked.until ?? Math.ceil(format.seconds(now));
    const decision = /^\d+$/.test(command.id) ? command.id : null;
    // Outside the closed loop the plan will not run, so neither it nor its forecast is drawn.
    const [fetched, forecast, unused] = await Promise.all([
      page.get('dashboard/timeline', { ...asked, until }),
      live && command.mode === 'closed_loop' ? page.get('forecast', { decision }) : null,
      page.get('api/v1/set-aside', { count: 3 }),
    ]);
    [timeline, loaded] = [{ ...fetched, live, advisory: command.advisory }, state];
    page.therapy.timezone = timeline.timezone;
    card.set(timeline, forecast);
    show(entries, entryList(page, timeline.entries, timeline.end_s));
    show(
      setAside,
      setAsideList(
        unused.filter(row => format.seconds(row.received_at) > page.nowS() - 86400),
        timeline.timezone,
      ),
    );
  }

  function draw() {
    const { insulin_on_board_u: insulin, carbs_on_board_g: carbs } = page.status;
    const endedS = latest?.ended_s ?? null;
    show(notice, endedS !== null && oldNotice(page, endedS, 'The chart opens at that day.'));
    // With no reading to advise on, there is no present to show. A pump that we drive still has one.
    grid.classList.toggle('ended', endedS !== null && page.status.command.advisory);
    show(glucose, glucoseCard(sensorState(page.status, page.nowS(), page.connected())));
    show(dose, doseCard(page, latest?.running));
    show(
      onBoard,
      tile('Insulin on board', insulin === null ? '–' : format.amount(insulin, 2).replace('-', '−'), 'U'),
      tile('Carbs on board', format.amount(carbs, 0), 'g'),
      tile(
        'In range, 24 h',
        timeline?.live && timeline.in_range !== null ? timeline.in_range.toFixed(0) : '–',
        '%',
      ),
    );
  }

  return {
    element: h('div', h('h1.unseen', 'Now'), notice, grid),
    load,
    draw,
    restyle: card.restyle,
    close: card.close,
  };
}

/** A Nightscout upload that could not be read may have been a bolus, so its absence is not left unsaid. */
function setAsideList(rows, zone) {
  return (
    rows.length > 0 &&
    h(
      '.set-aside',
      h('b', icon('warning'), ' Some uploaded rows were not used as they were sent'),
      h(
        'ul',
        rows.map(row => h('li', `${format.clock(format.seconds(row.received_at), zone)} ${row.problem}`)),
      ),
    )
  );
}
