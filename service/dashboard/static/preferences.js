// Choices that stay in this browser.

/** @type {Record<string, any[]>} The first of each is its default. */
const ALLOWED = {
  unit: ['mg/dL', 'mmol/L'],
  theme: [null, 'light', 'dark'],
  hours: [6, 3, 12, 24],
  sound: [false, true],
};
const systemDark = matchMedia('(prefers-color-scheme: dark)');

function stored() {
  try {
    return JSON.parse(localStorage.getItem('choki')) ?? {};
  } catch {
    return {};
  }
}

export const preferences = Object.fromEntries(
  Object.entries(ALLOWED).map(([name, values]) => [
    name,
    values.includes(stored()[name]) ? stored()[name] : values[0],
  ]),
);

export const isDark = () => (preferences.theme ? preferences.theme === 'dark' : systemDark.matches);

function announce() {
  document.documentElement.style.colorScheme = preferences.theme ?? '';
  dispatchEvent(new Event('preferences'));
}

export function prefer(name, value) {
  preferences[name] = value;
  try {
    localStorage.setItem('choki', JSON.stringify(preferences));
  } catch {
    /* where storage is blocked, the choice lasts for this visit */
  }
  announce();
}

/** Choosing the system's own theme goes back to following the system. */
export function toggleTheme() {
  const dark = !isDark();
  prefer('theme', dark === systemDark.matches ? null : ['light', 'dark'][+dark]);
}

systemDark.addEventListener('change', announce);
announce();
