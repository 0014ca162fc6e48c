// What index.html has around every page: the bar, the notice, and the login form that takes their place.
import { type Child, find } from './dom.js';
import { prose } from './parts.js';
import { render } from './render.js';

const main = find('main', HTMLElement);
const bar = find('.bar', HTMLElement);
const notice = find('#notice', HTMLElement);
const loginForm = find('#login', HTMLFormElement);

/** Shows a message above the page. An empty one hides the last. */
export function say(message: string): void {
  notice.hidden = !message;
  render(notice, prose(message));
}

export function showContent(content: Child): void {
  render(main, content);
}

export function showLoginForm(): void {
  main.replaceChildren();
  say('');
  [bar.hidden, main.hidden, loginForm.hidden] = [true, true, false];
  document.title = 'Log in · davit';
  find('#token', HTMLInputElement).focus();
}

/** `section` is the address of the bar's link that the page belongs under. */
export function showBlankPage(title: string, section: string): void {
  [bar.hidden, main.hidden, loginForm.hidden] = [false, false, true];
  document.title = `${title} · davit`;
  for (const link of bar.querySelectorAll<HTMLAnchorElement>('nav a'))
    link.ariaCurrent = link.hash === section ? 'page' : null;
  main.replaceChildren();
}

export function goToTop(): void {
  scrollTo(0, 0);
  main.focus({ preventScroll: true });
}
