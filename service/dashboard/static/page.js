// One visit to one view: who is looking at whom, and the polling that keeps it live.
import { request } from './api.js';
import * as format from './format.js';
import { soundIfUrgent } from './sound.js';

const POLL_S = 5,
  SIMULATED_POLL_S = 1;
// With no word for this long past a poll, as after a computer's sleep, what is shown is not called live.
const SILENCE_S = 15;

export const address = (view, patient) => `#${new URLSearchParams({ view, ...(patient && { patient }) })}`;

export class Page {
  therapy = null;
  status = null;
  fault = null;
  heardMs = Date.now();
  #view = null;
  #timer;
  #busy = false;
  #forced = false;
  #pollS;

  /** `shell` has `draw`, `open` and `signedOut`. */
  constructor(identity, patient, shell) {
    this.identity = identity;
    this.patient = patient;
    this.shell = shell;
    this.simulated = identity.clock === 'simulated';
    this.#pollS = this.simulated ? SIMULATED_POLL_S : POLL_S;
  }

  may = right => this.identity.rights.includes(right);
  open = view => this.shell.open(view, this.patient);
  get = (path, query = {}) => request('GET', path, { query: { patient: this.patient, ...query } });
  connected = () => !this.fault && Date.now() - this.heardMs < 1000 * (this.#pollS + SILENCE_S);

  /** The service's time, run on by this computer's clock, which may itself be set wrong. */
  nowS = () =>
    format.seconds(this.status.now) + (this.simulated ? 0 : Math.max(Date.now() - this.heardMs, 0) / 1000);

  async send(method, path, body, patienceS) {
    try {
      return await request(method, path, { query: { patient: this.patient }, body, patienceS });
    } finally {
      this.refresh();
    }
  }

  fetchTherapy() {
    return this.get('therapy').catch(refusal => {
      if (refusal.status !== 404) throw refusal;
      return null;
    });
  }

  start(view) {
    this.#view = view;
    this.#pollS = view.pollS ?? this.#pollS;
    this.refresh();
  }

  stop() {
    clearTimeout(this.#timer);
    this.#view?.close?.();
    this.#view = null;
  }

  draw = () => this.#view?.draw?.();
  restyle = () => this.#view?.restyle?.();

  refresh() {
    this.#forced = true;
    this.#poll();
  }

  // One poll at a time, so that a slow answer cannot land on top of a newer one.
  async #poll() {
    if (this.#busy || !this.#view) return;
    clearTimeout(this.#timer);
    const forced = this.#forced || this.fault !== null;
    [this.#busy, this.#forced] = [true, false];
    try {
      if (this.therapy) [this.status, this.heardMs] = [await this.get('status'), Date.now()];
      else if (this.patient) await request('GET', 'session');
      if (this.status?.command === null) {
        // The therapy went with an import that was taken back, and every view but the set-up needs one.
        this.therapy = this.status = null;
        if (this.#view) this.open('setup');
      }
      if (this.status && this.#view) soundIfUrgent(this.status.alerts);
      await this.#view?.load?.(forced);
      if (!this.therapy) this.heardMs = Date.now();
      this.fault = null;
    } catch (refusal) {
      this.fault = refusal;
    }
    this.#busy = false;
    if (!this.#view) return;
    if (this.fault?.status === 401) {
      this.shell.signedOut();
      return;
    }
    this.#timer = setTimeout(() => this.#poll(), this.#forced ? 0 : 1000 * this.#pollS);
    this.shell.draw();
  }
}
