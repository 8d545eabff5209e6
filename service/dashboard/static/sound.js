// The tone for an urgent alert, for those who turn it on.
import { preferences } from './preferences.js';

const REPEAT_MS = 9e3;
const NOTES_HZ = [880, 880, 1175, 880, 1175];
const NOTE_S = 0.22;
let audio = null,
  soundedMs = -Infinity;

/** A browser keeps a page silent until it is touched, and again after each reload. */
export const soundIsBlocked = () => preferences.sound && audio?.state !== 'running';

export async function allowSound() {
  if (!soundIsBlocked()) return;
  audio ??= new AudioContext();
  await audio.resume();
}

export function playTone() {
  if (audio?.state !== 'running') return;
  for (const [index, frequency] of NOTES_HZ.entries()) {
    const startS = audio.currentTime + index * NOTE_S,
      endS = startS + 0.9 * NOTE_S;
    const note = new OscillatorNode(audio, { type: 'triangle', frequency }),
      volume = new GainNode(audio, { gain: 0 });
    volume.gain
      .setValueAtTime(0, startS)
      .linearRampToValueAtTime(0.8, startS + 0.02)
      .linearRampToValueAtTime(0, endS);
    note.connect(volume).connect(audio.destination);
    note.start(startS);
    note.stop(endS);
  }
}

export function soundIfUrgent(alerts) {
  const due = preferences.sound && alerts.some(alert => alert.urgent && !alert.acknowledged);
  if (!due || soundIsBlocked() || performance.now() - soundedMs < REPEAT_MS) return;
  soundedMs = performance.now();
  playTone();
}

addEventListener('click', allowSound);
addEventListener('keydown', allowSound);
