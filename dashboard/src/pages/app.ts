import type { AppAction, AppDetail, Rollback } from '../../../src/http/responses.js';
import { api } from '../api.js';
import { confirmed } from '../confirm.js';
import { type Child, h } from '../dom.js';
import { messageOf } from '../errors.js';
import { sentence, short } from '../format.js';
import type { Act, Page, Snapshot } from '../page.js';
import { pill, prose, siteLink } from '../parts.js';
import { stateOf } from '../tones.js';
import { factsCard, servicesCard } from './app-facts.js';
import { historyCard } from './app-history.js';
import { type ContainerOutput, type LogChoice, logCard } from './app-logs.js';
import { JobLog } from './job-log.js';

function linksAndReason({ urls, state, reason }: AppDetail): HTMLElement {
  return h(
    'p.muted.links',
    urls.map(siteLink),
    state !== 'deploying' && h('span', prose(state === 'healthy' ? sentence(reason) : reason)),
  );
}

export function appPage(act: Act, profile = '', name = ''): Page {
  const params = { profile, app: name };
  const choice: LogChoice = { tab: 'deploy', service: '' };
  let newestJob = 0;

  function chooseLog(change: Partial<LogChoice>): void {
    act(() => {
      Object.assign(choice, change);
    });
  }

  function showJob(job: number): void {
    choice.tab = 'deploy';
    if (choice.jobLog?.id !== job) choice.jobLog = new JobLog(job);
    // On a phone the log is below the history.
    document.querySelector('.logs header')?.scrollIntoView({ block: 'nearest' });
  }

  /** A deploy that begins while the page is open takes the log over. */
  function followNewestJob({ jobs, releases }: AppDetail): void {
    const newest = jobs.find(({ kind, state }) => kind !== 'chore' && state === 'running')?.id ?? releases[0]?.job ?? 0;
    if (newest > newestJob && newest > (choice.jobLog?.id ?? 0)) choice.jobLog = new JobLog(newest);
    newestJob = Math.max(newest, newestJob);
  }

  function run(action: AppAction, body?: object): void {
    act(async () => {
      const { job } = await api.post(`/apps/:profile/:app/${action}`, { params, body });
      showJob(job);
    });
  }

  async function rollBack({ number, commit, message }: Rollback): Promise<void> {
    const consequence = `${short(commit)} “${message}” goes live again, and stays until the next push. Data is not rolled back.`;
    if (await confirmed(`Roll back ${name}?`, consequence, 'Roll back')) run('rollback', { release: number });
  }

  function rollBackWithData(): void {
    act(async () => {
      const { release, checkpoint, question } = await api.get('/apps/:profile/:app/checkpoint', { params });
      // Not awaited, as the page goes on refreshing while it asks.
      void confirmed(`Roll back ${name} with its data?`, question, 'Roll back with data').then(
        (agreed) => agreed && run('rollback', { release, data: true, checkpoint }),
      );
    });
  }

  async function stop(): Promise<void> {
    if (await confirmed(`Stop ${name}?`, 'Its sites answer 503 until you start it again. Its data stays.', 'Stop'))
      run('stop');
  }

  function buttons(app: AppDetail): HTMLElement {
    if (app.state === 'stopped') return h('.actions', h('button.primary', { onclick: () => run('start') }, 'Start'));
    const previous = app.rollbacks.find((each) => each.previous);
    return h(
      '.actions',
      h('button', { disabled: !app.commit, onclick: stop }, 'Stop'),
      h('button', { disabled: !app.commit, onclick: () => run('restart') }, 'Restart'),
      previous
        ? h('button', { onclick: () => rollBack(previous) }, 'Roll back')
        : h('button', { disabled: true, title: 'No earlier release is kept' }, 'Roll back'),
      app.commit && h('button', { onclick: rollBackWithData }, 'With data…'),
      h('button.primary', { onclick: () => run('deploy') }, 'Redeploy'),
    );
  }

  function view(app: AppDetail, output?: ContainerOutput): Child {
    const history = historyCard(app, choice.jobLog?.id, { show: (job) => act(() => showJob(job)), rollBack });
    return [
      h('p.crumbs', h('a', { href: '#/' }, 'Apps'), ` / ${profile}`),
      h('.heading', h('div', h('h1', name, pill(stateOf(app))), linksAndReason(app)), buttons(app)),
      factsCard(app),
      h('.split', h('.stack', history, servicesCard(app)), logCard(app, output, choice, chooseLog)),
    ];
  }

  function loadOutput(): Promise<ContainerOutput> {
    const query = choice.service ? { service: choice.service } : undefined;
    return api
      .get('/apps/:profile/:app/logs', { params, query })
      .catch((error: unknown) => ({ error: messageOf(error) }));
  }

  async function load(): Promise<Snapshot> {
    const app = await api.get('/apps/:profile/:app', { params });
    followNewestJob(app);
    let output: ContainerOutput | undefined;
    if (choice.tab === 'deploy') await choice.jobLog?.load();
    else output = await loadOutput();
    return { view: () => view(app, output), pauseMs: app.state === 'deploying' ? 500 : 1500 };
  }

  return { title: name, load };
}
