// What was learned about this person, and how well it predicts.
import { button, empty, h, show, tile, toast } from './dom.js';
import * as format from './format.js';
import { dialog, problem } from './forms.js';

const FORECASTERS = {
  adaptive: 'This model',
  previous: 'The model before',
  prior: 'Without CHoKI',
  persistence: 'Last reading repeated',
};
const LEARNING_PATIENCE_S = 300;

export function modelView(page) {
  let model = null,
    learning = false,
    failure = null;
  const head = h('header.heading'),
    body = h('.stack'),
    everything = h('dl.values');
  const details = h('details.card', { hidden: true }, h('summary', 'Every value of the model'), everything);

  async function learn() {
    if (learning) return;
    [learning, failure] = [true, null];
    draw();
    try {
      model = await page.send('POST', 'learn', undefined, LEARNING_PATIENCE_S);
      toast(format.sentence(model.last_learning?.reason.message ?? 'Done.'));
    } catch (refusal) {
      failure = refusal.message;
    }
    learning = false;
    draw();
  }

  function reset() {
    dialog({
      title: 'Reset the model?',
      patient: page.patient,
      confirm: 'Reset it',
      cautious: true,
      body: h(
        'p',
        'The controller forgets what it learned. The history stays, and the next learning run uses it.',
      ),
      act: () => page.send('DELETE', 'model'),
    });
  }

  function draw() {
    const attributes = {
      type: 'button',
      onclick: learn,
      'aria-disabled': String(learning),
      'data-key': 'learn',
    };
    show(
      head,
      h('h1', 'Model'),
      page.may('learn') &&
        h(
          '.row',
          model?.id && button('Reset', reset),
          h('button', attributes, learning ? 'Learning…' : 'Learn now'),
        ),
    );
    if (!model) return;
    const last = model.last_learning,
      when = text => format.moment(format.seconds(text), page.therapy.timezone);
    show(
      body,
      failure && problem(failure),
      model.id
        ? [learned(model, page.therapy), accuracy(model.rmse_mg_dl)]
        : empty(
            'Nothing learned yet',
            model.controller === 'adaptive'
              ? 'The controller works from the therapy settings alone. Each night it learns from the last four weeks.'
              : `The ${model.controller} controller has no model.`,
          ),
      (last || model.id) &&
        h(
          'section.card',
          h('h2', 'Learning'),
          model.id &&
            h('p', `This ${model.controller} model has been in use since ${when(model.in_use_since)}.`),
          model.id &&
            model.trust < 1 &&
            h(
              'p',
              h('b', `It now counts for ${format.amount(100 * model.trust, 0)}%. `),
              'It is old or has stopped predicting, so the therapy settings make up the rest.',
            ),
          last && h('p', h('b', `Last run, ${when(last.time)}: `), format.sentence(last.reason.message)),
        ),
    );
    details.hidden = !model.id;
    const { last_learning: _, rmse_mg_dl: __, not_learned: bounded, ...rest } = model;
    show(
      everything,
      flattened(rest).map(([name, value]) =>
        h(
          'div',
          h('dt', name),
          h('dd', bounded.includes(name) ? `not learned (at its bound, ${value})` : value),
        ),
      ),
    );
  }

  return {
    element: h('div', head, h('.stack', body, details)),
    draw,
    load: async () => {
      model = await page.get('model');
    },
  };
}

function learned(model, therapy) {
  const setting = (value, write) => {
    const values = [value].flat().map(entry => entry.value ?? entry),
      [lowest, highest] = [Math.min(...values), Math.max(...values)];
    return `therapy says ${write(lowest)}${highest > lowest ? ` to ${write(highest)}` : ''}`;
  };
  const { unit_effect_mg_dl: effect, carb_ratio_g_per_u: ratio, parameters, days, points } = model;
  const fitted = (name, label, value, unit, note) =>
    model.not_learned.includes(name) ? tile(label, 'not learned', '', note) : tile(label, value, unit, note);
  const headline = ['unit_effect_mg_dl', 'carb_ratio_g_per_u', 'parameters.rest_mg_dl'];
  const tiles = [
    effect &&
      fitted(
        'unit_effect_mg_dl',
        'One unit lowers by',
        format.glucose(effect),
        format.unit(),
        setting(therapy.isf_mg_dl_per_u, format.glucose),
      ),
    ratio &&
      fitted(
        'carb_ratio_g_per_u',
        'One unit covers',
        format.amount(ratio, 1),
        'g',
        setting(therapy.carb_ratio_g_per_u, value => format.amount(value, 1)),
      ),
    parameters?.rest_mg_dl &&
      fitted(
        'parameters.rest_mg_dl',
        'Glucose settles at',
        format.glucose(parameters.rest_mg_dl),
        format.unit(),
        'on scheduled basal, fasting',
      ),
    days && tile('Learned from', format.amount(days, 1), 'days', `${points} situations remembered`),
  ];
  return (
    tiles.some(Boolean) &&
    h(
      'section.card',
      h('h2', 'What it learned'),
      h('dl.tiles.four', tiles),
      h(
        'p.muted',
        'These are the values that forecast best. They are not advice to change the pump’s settings.',
        headline.some(name => model.not_learned.includes(name)) &&
          ' “Not learned” means that the fit stopped at the lowest or highest value it may take, so the number says little about this person. Meals or boluses that are missing from the history can cause that.',
      ),
    )
  );
}

function accuracy(errors = {}) {
  const names = Object.keys(FORECASTERS).filter(name => errors[name]);
  if (!names.length) return null;
  const worst = Math.max(...names.flatMap(name => Object.values(errors[name]).map(Number)));
  return h(
    'section.card',
    h('h2', 'How well it predicts'),
    h(
      'p.muted',
      `Typical error (RMSE, ${format.unit()}) on recent hours that it was not fitted to. Shorter is better.`,
    ),
    h(
      '.horizons',
      Object.keys(errors[names[0]]).map(minutes =>
        h(
          'table',
          h('caption', `${format.duration(60 * Number(minutes))} ahead`),
          h(
            'tbody',
            names.map(name =>
              h(
                `tr.${name}`,
                h('th', FORECASTERS[name]),
                h(
                  'td.grow',
                  h('i.error-bar', { style: { width: `${(100 * errors[name][minutes]) / worst}%` } }),
                ),
                h(
                  'td.number',
                  format.inMmol()
                    ? (errors[name][minutes] / format.MG_DL_PER_MMOL_L).toFixed(2)
                    : errors[name][minutes].toFixed(1),
                ),
              ),
            ),
          ),
        ),
      ),
    ),
  );
}

function flattened(value, name = '') {
  if (value === null || typeof value !== 'object') return [[name, String(value)]];
  if (Array.isArray(value) && value.every(item => typeof item !== 'object'))
    return [[name, value.join(', ')]];
  return Object.entries(value).flatMap(([key, item]) => flattened(item, name ? `${name}.${key}` : key));
}
