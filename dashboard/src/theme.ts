const { dataset } = document.documentElement;

export function restoreTheme(): void {
  dataset.theme = localStorage.getItem('theme') ?? '';
}

/** A choice that matches the system's is forgotten, so that the page follows the system again. */
export function switchTheme(): void {
  const opposite = matchMedia('(prefers-color-scheme: dark)').matches ? 'light' : 'dark';
  dataset.theme = dataset.theme === opposite ? '' : opposite;
  localStorage.setItem('theme', dataset.theme);
}
