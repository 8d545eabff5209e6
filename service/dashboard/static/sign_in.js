// Trades a token for the service's cookie. The page never keeps the token.
import { request } from './api.js';
import { h, show } from './dom.js';
import { field, problem } from './forms.js';

export const signIn = token => request('POST', 'session', { body: { token } });

export function signInForm(message, done) {
  const token = h('input', {
    type: 'password',
    name: 'token',
    required: true,
    autocomplete: 'current-password',
  });
  const error = h('div', { role: 'alert' }, message && problem(message));
  async function onsubmit(event) {
    event.preventDefault();
    try {
      await signIn(token.value);
      done();
    } catch (refusal) {
      show(error, problem(refusal.status === 401 ? 'That token is not known.' : refusal.message));
    }
  }
  return h(
    'form.card.sign-in',
    { onsubmit },
    h('h1', 'Sign in'),
    h('input', { hidden: true, autocomplete: 'username', value: 'token' }), // a password manager needs one
    field('Token', token, '', [
      'The service says where its admin token is when it starts. ',
      h('code', 'choki token'),
      ' makes others.',
    ]),
    error,
    h('button.primary', 'Sign in'),
  );
}
