// What was read from files, what was skipped and why, and each day's insulin and food.
import { h, icon, tile } from './dom.js';
import * as format from './format.js';
import { count, counted, date, inUnit } from './setup_parts.js';

export function foundCards(found) {
  const { counts, span_s: spanS, timezone } = found;
  const cautions = [
    found.from_s &&
      `A loop is running on this service, and a long import would hold it up. So only the records from ${date(found.from_s, timezone)} on will be stored.`,
    found.deleted > 0 &&
      `The files mark ${count(found.deleted)} records as deleted. They will be deleted here too.`,
    !counts.readings && 'The files hold no sensor glucose. Add the sensor’s export too.',
    !counts.deliveries && 'The files hold no basal rates. Compare needs them, from the pump’s export.',
    ...found.notices.map(({ text, asks }) =>
      asks.length
        ? `${text.replace(/[^?]$/, '$&.')} To change that, see “Read the files another way” below.`
        : text,
    ),
  ].filter(Boolean);
  const tiles = () => [
    found.mean_mg_dl && tile('Mean glucose', format.glucose(found.mean_mg_dl), format.unit()),
    tile('Readings', count(counts.readings)),
    tile('Basal rates', count(counts.deliveries)),
    tile('Boluses', count(counts.boluses)),
    tile('Meals', count(counts.meals)),
  ];
  return [
    h(
      'section.card.stack',
      h(
        'h2',
        spanS ? `${date(spanS[0], timezone)} to ${date(spanS[1], timezone)} (${timezone})` : 'No records',
      ),
      inUnit('dl.tiles.counts', tiles),
    ),
    cautions.length > 0 &&
      h(
        'ul.stack.cautions',
        cautions.map(text => h('li.banner.caution', icon('warning'), h('span', text))),
      ),
    h(
      'section.card',
      h('h2', 'Read and skipped'),
      h(
        'ul.rows',
        found.files.map(fileRow),
        found.merged.length > 0 &&
          h(
            'li',
            h(
              'div',
              found.merged.map(one => h('small', `Counted once: ${count(one.count)} ${one.reason}`)),
            ),
          ),
      ),
    ),
    found.daily.length > 0 && days(found.daily),
  ];
}

function fileRow(file) {
  return h(
    'li',
    h(
      'div',
      h('b', file.name),
      h('p', `${format.capital(file.format)}: ${counted(file.read)}`),
      file.skipped.map(one => h('small', `Skipped ${count(one.count)}: ${one.reason} (first: ${one.first})`)),
    ),
  );
}

function days(daily) {
  const row = day =>
    h(
      'tr',
      h('th', day.date),
      h(
        'td.number',
        day.basal_hours ? day.basal_u.toFixed(1) : 'unknown',
        day.basal_hours > 0 && day.basal_hours < 22.5 && h('small', `in ${day.basal_hours.toFixed(0)} h`),
      ),
      h('td.number', day.bolus_u.toFixed(1)),
      h('td.number', day.carbs_g.toFixed(0)),
    );
  const head = h(
    'tr',
    h('th', 'Day'),
    ['Basal, U', 'Bolus, U', 'Carbs, g'].map(name => h('th.number', name)),
  );
  return h(
    'section.card',
    h('h2', 'Insulin and food on the last days'),
    h('table', h('thead', head), h('tbody', daily.slice(-7).map(row))),
  );
}
