// Bringing a person's data in: exports, a Nightscout site or an app. It is also the first visit's page.
import { empty, h } from './dom.js';
import { address } from './page.js';
import { siteCard } from './setup_site.js';
import { tokensCard } from './setup_tokens.js';
import { filesCard } from './setup_upload.js';

export function setupView(page) {
  if (!page.may('therapy'))
    return { element: empty('Set-up', 'This needs the token of the person, or of an admin.') };
  const home = h('.stack'),
    away = h('.stack');

  /** Shows one step in place of the cards, or with no title goes back to them. */
  function step(title, ...content) {
    home.hidden = Boolean(title);
    away.replaceChildren(...(title ? [h('h1', { tabindex: -1 }, title), ...content.filter(Boolean)] : []));
    if (!title) page.refresh();
    (title ? away : home).querySelector('h1').focus({ preventScroll: true });
    scrollTo(0, 0);
  }

  const cards = [
    filesCard(page, step),
    page.may('site') && siteCard(page, step),
    page.may('tokens') && tokensCard(page),
  ].filter(Boolean);
  const title = h('h1', { tabindex: -1 }),
    lead = h('p.muted'),
    byHand = h(
      'p.muted',
      'With nothing to bring, ',
      h('a', { href: address('therapy', page.patient) }, 'type in the pump’s settings'),
      '.',
    );
  home.append(h('header', title, lead), ...cards.map(card => card.element), byHand);

  function draw() {
    title.textContent = page.therapy ? 'Set-up' : 'Bring your data';
    lead.textContent = page.therapy
      ? 'Where the data comes from, and who may see it.'
      : 'Choose any of these ways. The loop starts as advice beside your own system, and doses nothing.';
    byHand.hidden = Boolean(page.therapy);
  }

  draw();
  return {
    element: h('.setup', home, away),
    async load(forced) {
      page.therapy ??= await page.fetchTherapy(); // an app may have uploaded one
      await Promise.all(cards.map(card => card.load(forced)));
    },
    draw,
    restyle() {
      for (const part of away.querySelectorAll('[data-restyles]')) part.dispatchEvent(new Event('restyle'));
    },
    close: () => cards.map(card => card.close?.()),
  };
}
