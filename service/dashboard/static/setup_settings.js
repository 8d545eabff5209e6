// Confirming the pump settings that an export or a site holds. They are always stored for advice.
import { Refusal } from './api.js';
import { button, h, icon } from './dom.js';
import { form } from './setup_parts.js';
import { draftOf, settingField, therapyOf } from './therapy_fields.js';
import { GROUPS, SETTINGS, rowsOf } from './therapy_settings.js';

// What a pump's or a site's profile holds.
const IN_PROFILE = [
  'timezone',
  'basal_u_per_h',
  'isf_mg_dl_per_u',
  'carb_ratio_g_per_u',
  'target_mg_dl',
  'target_schedule',
];

/** The therapy with the settings that were found, or null if it has them already or drives a pump. */
export function updated(therapy, found) {
  const same = name => JSON.stringify(therapy[name]) === JSON.stringify(found[name]);
  if (!therapy.advisory || IN_PROFILE.every(same)) return null;
  return {
    ...therapy,
    ...Object.fromEntries(IN_PROFILE.map(name => [name, found[name]])),
    max_basal_u_per_h: Math.max(therapy.max_basal_u_per_h, found.max_basal_u_per_h),
  };
}

/** It never takes a pump off the loop: someone may have started dosing since this page was opened. */
export async function saveAsAdvice(page, therapy) {
  if ((await page.fetchTherapy())?.advisory === false)
    throw new Refusal(409, 'This patient’s therapy now drives a pump. Change it under Therapy.');
  page.therapy = await page.send('PUT', 'therapy', therapy, 90);
}

/** `origin` says where the settings come from, as a caution if they are `guessed`. */
export function settingsForm({ therapy, origin, guessed = false, confirm, save, back }) {
  const draft = draftOf({ ...therapy, advisory: true });
  const highest = Math.max(...rowsOf(therapy.basal_u_per_h).map(row => row.value));
  const fields = () =>
    GROUPS.map(([title, names]) =>
      h(
        'fieldset.card',
        h('legend', title),
        names.map(name =>
          name === 'advisory'
            ? h('p', h('b', 'Advice only. '), 'No pump is driven unless you change that under Therapy.')
            : settingField(draft, name),
        ),
      ),
    );
  const groups = h(
    '.therapy',
    { 'data-restyles': true, onrestyle: () => groups.replaceChildren(...fields()) },
    fields(),
  );

  async function act() {
    try {
      await save(therapyOf(draft));
    } catch (refusal) {
      const label = SETTINGS[refusal.field]?.label;
      throw label ? new Refusal(refusal.status, refusal.message.replace(refusal.field, label)) : refusal;
    }
  }

  return form(
    '.stack',
    { act, busy: 'Storing…', buttons: [button('Back', back), h('button.primary', confirm)] },
    guessed ? h('p.banner.caution', icon('warning'), h('span', origin)) : h('p', origin),
    therapy.max_basal_u_per_h <= highest &&
      h(
        'p.notice',
        'The maximum basal starts at the highest scheduled rate, and advice never goes above it. ',
        'Enter the pump’s own maximum to let advice go higher.',
      ),
    groups,
  );
}
