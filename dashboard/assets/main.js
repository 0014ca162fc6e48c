import { api } from './api.js';
import { h, render } from './dom.js';
import { appPage } from './pages/app.js';
import { certificatesPage } from './pages/certificates.js';
import { deliveriesPage } from './pages/deliveries.js';
import { overviewPage } from './pages/overview.js';
import { reportPage } from './pages/report.js';
import { empty, prose } from './parts.js';

const PAGES = new Map([
  ['apps', appPage],
  ['deliveries', deliveriesPage],
  ['certificates', certificatesPage],
  ['report', reportPage],
]);
const USUAL_PAUSE_MS = 3000;

const [main, bar, notice, login] = ['main', '.bar', '#notice', '#login'].map((each) => document.querySelector(each));
/** A page has a `title`, a `load()` that fetches its data, a `view(data)`, and may ask for another `pause(data)`. */
let page;
let data;
let timer;
let latestRefresh;
let actionError = '';

function say(message) {
  notice.hidden = !message;
  render(notice, prose(message));
}

function draw() {
  if (data) render(main, page.view(data));
}

function showLogin() {
  page = undefined;
  clearTimeout(timer);
  main.replaceChildren();
  say('');
  [bar.hidden, main.hidden, login.hidden] = [true, true, false];
  document.title = 'Log in · davit';
  login.token.focus();
}

async function refresh() {
  clearTimeout(timer);
  if (!page || (document.hidden && data)) return;
  const loading = page.load();
  latestRefresh = loading;
  const outcome = await loading.then(
    (loaded) => ({ loaded }),
    (error) => ({ error }),
  );
  if (latestRefresh !== loading || !page) return;
  const { loaded, error } = outcome;
  if (error?.status === 401) return showLogin();
  if (error?.status === 404) render(main, [h('.card', empty('Not found', error.message))]);
  say(error && error.status !== 404 ? error.message : actionError);
  timer = setTimeout(refresh, (loaded && page.pause?.(loaded)) ?? USUAL_PAUSE_MS);
  if (!loaded) return;
  data = loaded;
  draw();
}

/** Runs what a button does, then shows its effect or its error. */
async function act(work) {
  actionError = '';
  try {
    const working = work();
    draw();
    await working;
  } catch (error) {
    actionError = error.message;
  }
  await refresh();
}

function open() {
  const [name = '', ...parameters] = location.hash.split('/').slice(1);
  page = (PAGES.get(name) ?? overviewPage)(act, ...parameters);
  [data, actionError] = [undefined, ''];
  [bar.hidden, main.hidden, login.hidden] = [false, false, true];
  document.title = `${page.title} · davit`;
  const section = PAGES.has(name) && name !== 'apps' ? `#/${name}` : '#/';
  for (const link of bar.querySelectorAll('nav a')) link.ariaCurrent = link.hash === section ? 'page' : null;
  main.replaceChildren();
  refresh();
}

function start() {
  api('session').then(open, (error) => {
    if (error.status === 401) return showLogin();
    say(error.message);
    setTimeout(start, USUAL_PAUSE_MS);
  });
}

login.onsubmit = async (event) => {
  event.preventDefault();
  const complaint = document.getElementById('login-error');
  try {
    await api('session', 'POST', { token: login.token.value });
    login.reset();
    complaint.textContent = '';
    open();
  } catch (error) {
    complaint.textContent = error.message;
  }
};

document.getElementById('logout').onclick = () => act(() => api('session', 'DELETE').then(showLogin));

// A choice that matches the system's is forgotten, so that the page follows the system again.
const { dataset } = document.documentElement;
dataset.theme = localStorage.getItem('theme') ?? '';
document.getElementById('theme').onclick = () => {
  const opposite = matchMedia('(prefers-color-scheme: dark)').matches ? 'light' : 'dark';
  dataset.theme = dataset.theme === opposite ? '' : opposite;
  localStorage.setItem('theme', dataset.theme);
};

addEventListener('hashchange', () => {
  if (!page) return;
  open();
  scrollTo(0, 0);
  main.focus({ preventScroll: true });
});
document.addEventListener('visibilitychange', refresh);
start();
