import type { BackupHealth } from '../../../src/report/model.js';
import { api } from '../api.js';
import { type Child, h } from '../dom.js';
import { amount } from '../format.js';
import type { Act, Page, Snapshot } from '../page.js';
import { appLink, empty, heading, pill, prose, table, unknownCard, when } from '../parts.js';

const HEAD = ['App', 'Backups', 'Last backup', 'Last passed drill', 'Checkpoints', 'Server', 'Actions'];

export function backupsPage(act: Act): Page {
  /** The app's page shows the job's log. */
  function run(action: 'backup' | 'drill', { app, profile }: BackupHealth): void {
    act(async () => {
      await api.post(`/apps/:profile/:app/${action}`, { params: { profile, app } });
      location.hash = `#/apps/${profile}/${app}`;
    });
  }

  function row(health: BackupHealth): Child[] {
    const { app, profile, state, reason, last_backup, bytes, last_drill, drill_error, checkpoint_bytes } = health;
    const button = (action: 'backup' | 'drill', text: string): HTMLElement =>
      h('button.small', { 'aria-label': `${text} ${app}`, onclick: () => run(action, health) }, text);
    return [
      appLink({ name: app, profile }),
      [pill(state), h('.wrap', prose(reason ?? (state === 'none' ? 'It has data, and no backup.' : '')))],
      last_backup ? [when(last_backup), `, ${amount(bytes ?? 0)}`] : '–',
      [last_drill ? when(last_drill) : '–', drill_error && h('.wrap', prose(`The last one failed: ${drill_error}`))],
      checkpoint_bytes ? amount(checkpoint_bytes) : '–',
      profile,
      state !== 'none' && h('.actions', button('backup', 'Back up'), last_backup && button('drill', 'Drill')),
    ];
  }

  function view(backups: BackupHealth[]): Child {
    const rows = backups.filter(({ state }) => state !== 'stateless').map(row);
    const none = empty('No app has data yet', 'Set `backups` in a profile, and each app is backed up every night.');
    return [
      heading('Backups', 'A drill starts a copy from the newest backup, to prove that it restores.'),
      h('.card', rows.length > 0 ? table('Backups', HEAD, rows) : none),
    ];
  }

  async function load(): Promise<Snapshot> {
    const { backups, unknown } = await api.get('/backups');
    return { view: () => [view(backups), unknownCard(unknown)] };
  }

  return { title: 'Backups', load };
}
