import { api } from './api.js';
import { find } from './dom.js';
import { hasStatus, messageOf } from './errors.js';
import { say } from './frame.js';
import { act, askForLogin, USUAL_PAUSE_MS } from './live.js';
import { followAddress } from './router.js';

/** Opens the page if the browser is logged in, and else the form. Tries until the agent answers. */
export function resumeSession(): void {
  api.get('/session').then(followAddress, (error: unknown) => {
    if (hasStatus(error, 401)) return askForLogin();
    say(messageOf(error));
    setTimeout(resumeSession, USUAL_PAUSE_MS);
  });
}

export async function logIn(event: SubmitEvent): Promise<void> {
  event.preventDefault();
  const complaint = find('#login-error', HTMLElement);
  try {
    await api.post('/session', { body: { token: find('#token', HTMLInputElement).value } });
    find('#login', HTMLFormElement).reset();
    complaint.textContent = '';
    followAddress();
  } catch (error) {
    complaint.textContent = messageOf(error);
  }
}

export function logOut(): Promise<void> {
  return act(() => api.delete('/session').then(askForLogin));
}
