// Keeps the open page up to date.
import { h } from './dom.js';
import { hasStatus, messageOf } from './errors.js';
import { say, showBlankPage, showContent, showLoginForm } from './frame.js';
import type { Page, Snapshot, Work } from './page.js';
import { empty } from './parts.js';

export const USUAL_PAUSE_MS = 3000;

let page: Page | undefined;
let snapshot: Snapshot | undefined;
let timer: number | undefined;
let latestLoad: Promise<Snapshot> | undefined;
let actionError = '';

function draw(): void {
  if (snapshot) showContent(snapshot.view());
}

function onLoaded(loaded: Snapshot): void {
  say(actionError);
  timer = setTimeout(refresh, loaded.pauseMs ?? USUAL_PAUSE_MS);
  snapshot = loaded;
  draw();
}

function onLoadFailed(error: unknown): void {
  if (hasStatus(error, 401)) {
    askForLogin();
    return;
  }
  const missing = hasStatus(error, 404);
  if (missing) showContent(h('.card', empty('Not found', messageOf(error))));
  say(missing ? actionError : messageOf(error));
  timer = setTimeout(refresh, USUAL_PAUSE_MS);
}

export async function refresh(): Promise<void> {
  clearTimeout(timer);
  if (!page || (document.hidden && snapshot)) return;
  const loading = page.load();
  latestLoad = loading;
  const [outcome] = await Promise.allSettled([loading]);
  if (latestLoad !== loading || !page) return;
  if (outcome.status === 'fulfilled') onLoaded(outcome.value);
  else onLoadFailed(outcome.reason);
}

export async function act(work: Work): Promise<void> {
  actionError = '';
  try {
    const working = work();
    draw();
    await working;
  } catch (error) {
    actionError = messageOf(error);
  }
  await refresh();
}

export function openPage(next: Page, section: string): void {
  page = next;
  snapshot = undefined;
  actionError = '';
  showBlankPage(page.title, section);
  refresh();
}

export function hasOpenPage(): boolean {
  return page !== undefined;
}

export function askForLogin(): void {
  page = undefined;
  clearTimeout(timer);
  showLoginForm();
}
