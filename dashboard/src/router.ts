import { act, openPage } from './live.js';
import type { Act, Page } from './page.js';
import { appPage } from './pages/app.js';
import { backupsPage } from './pages/backups.js';
import { certificatesPage } from './pages/certificates.js';
import { choresPage } from './pages/chores.js';
import { deliveriesPage } from './pages/deliveries.js';
import { overviewPage } from './pages/overview.js';
import { reportPage } from './pages/report.js';
import { updatesPage } from './pages/updates.js';

type PageMaker = (act: Act, ...parameters: string[]) => Page;

const PAGES = new Map<string, PageMaker>([
  ['apps', appPage],
  ['jobs', choresPage],
  ['deliveries', deliveriesPage],
  ['backups', backupsPage],
  ['certificates', certificatesPage],
  ['updates', updatesPage],
  ['report', reportPage],
]);

/** Opens the page that the address names, as in `#/apps/home/blog`. */
export function followAddress(): void {
  const [name = '', ...parameters] = location.hash.split('/').slice(1);
  const makePage: PageMaker = PAGES.get(name) ?? overviewPage;
  const section = PAGES.has(name) && name !== 'apps' ? `#/${name}` : '#/';
  openPage(makePage(act, ...parameters), section);
}
