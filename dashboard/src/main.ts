import { find } from './dom.js';
import { goToTop } from './frame.js';
import { hasOpenPage, refresh } from './live.js';
import { followAddress } from './router.js';
import { logIn, logOut, resumeSession } from './session.js';
import { restoreTheme, switchTheme } from './theme.js';

find('#login', HTMLFormElement).onsubmit = logIn;
find('#logout', HTMLButtonElement).onclick = logOut;
find('#theme', HTMLButtonElement).onclick = switchTheme;
addEventListener('hashchange', () => {
  if (!hasOpenPage()) return;
  followAddress();
  goToTop();
});
document.addEventListener('visibilitychange', refresh);

restoreTheme();
resumeSession();
