import { api } from '../api.js';
import { h } from '../dom.js';
import { percent, sentence, short } from '../format.js';
import { card, confirmed, dot, pill, prose, siteLink, strip, when, windowOf } from '../parts.js';
import { historyCard, phaseTimes } from './app-history.js';
import { containerLines, JobLog, jobLines } from './app-logs.js';

function facts(app) {
  const fact = (label, ...value) => h('div', h('dt', label), h('dd', value));
  const repo = app.repo
    .replace(/\.git$/, '')
    .split(/[/:]/)
    .slice(-2)
    .join('/');
  return h(
    'section.card.facts',
    h(
      'dl',
      fact('Live commit', app.commit ? [h('code', short(app.release_commit)), ' ', app.message] : '–'),
      fact('Source', repo, ' ', app.branch && h('code', app.branch)),
      fact('Deployed', app.deployed_at ? when(app.deployed_at) : '–'),
      fact(`Uptime, ${windowOf(app.availability)}`, percent(app.availability.share)),
    ),
    strip(app.availability),
  );
}

function servicesCard({ services }) {
  const row = ({ name, image, hold, containers }) => {
    const running = containers.length > 0 && containers.every(({ state }) => state === 'running');
    const detail = [image ?? 'built from the repo', hold ? `held in a deploy: ${hold}` : 'switched side by side'].join(
      ' · ',
    );
    return h(
      'li.entry',
      dot(running ? 'good' : 'idle'),
      h('div', h('span', name), h('span.muted', { title: detail }, detail)),
      h('span.muted', containers.length > 1 ? `${containers.length} replicas` : (containers[0]?.status ?? '')),
    );
  };
  return services.length > 0 && card('Services', null, h('ul.rows', services.map(row)));
}

export function appPage(act, profile, name) {
  const path = `apps/${profile}/${name}`;
  let tab = 'deploy';
  let service = '';
  let log;
  let newestJob = 0;

  const show = (job) => {
    tab = 'deploy';
    if (log?.id !== job) log = new JobLog(job);
    // On a phone the log is below the history.
    document.querySelector('.logs header')?.scrollIntoView({ block: 'nearest' });
  };
  const run = (action, body) => act(async () => show((await api(`${path}/${action}`, 'POST', body)).job));
  const rollBack = async ({ number, commit, message }) => {
    const consequence = `${short(commit)} “${message}” goes live again, and stays until the next push. Data is not rolled back.`;
    if (await confirmed(`Roll back ${name}?`, consequence, 'Roll back')) run('rollback', { release: number });
  };
  const stop = async () => {
    if (await confirmed(`Stop ${name}?`, 'Its sites answer 503 until you start it again. Its data stays.', 'Stop'))
      run('stop');
  };

  const buttons = (app) => {
    const previous = app.rollbacks.find((each) => each.previous);
    const why = previous ? null : 'No earlier release is kept';
    if (app.state === 'stopped') return h('.actions', h('button.primary', { onclick: () => run('start') }, 'Start'));
    return h(
      '.actions',
      h('button', { disabled: !app.commit, onclick: stop }, 'Stop'),
      h('button', { disabled: !previous, title: why, onclick: () => rollBack(previous) }, 'Roll back'),
      h('button.primary', { onclick: () => run('deploy') }, 'Redeploy'),
    );
  };

  const logCard = ({ app, output }) => {
    const choose = (id) => () =>
      act(() => {
        tab = id;
      });
    const tabButton = (id, label) =>
      h('button.quiet', { 'aria-pressed': String(tab === id), onclick: choose(id) }, label);
    const release = app.releases.find(({ job }) => job === log?.id);
    const picker = h(
      'select',
      {
        'aria-label': 'Service',
        onchange: ({ target }) =>
          act(() => {
            service = target.value;
          }),
      },
      ['', ...app.services.map((each) => each.name)].map((value) =>
        h('option', { value, selected: value === service }, value || 'All services'),
      ),
    );
    const deploy = tab === 'deploy';
    return h(
      'section.card.logs',
      h(
        'header',
        h('.tabs', tabButton('deploy', 'Deploy log'), tabButton('containers', 'Container logs')),
        deploy ? h('span.muted', release && `Release ${release.number}`) : picker,
      ),
      phaseTimes(deploy && release),
      h(
        '.log',
        { role: 'log', tabindex: 0, 'aria-label': deploy ? 'Deploy log' : 'Container logs' },
        deploy ? jobLines(log) : containerLines(output),
      ),
    );
  };

  return {
    title: name,
    async load() {
      const app = await api(path);
      // A deploy that begins while the page is open takes the log over.
      const newest = app.jobs.find(({ state }) => state === 'running')?.id ?? app.releases[0]?.job ?? 0;
      if (newest > newestJob && newest > (log?.id ?? 0)) log = new JobLog(newest);
      newestJob = Math.max(newest, newestJob);
      if (tab === 'deploy') return log?.load().then(() => ({ app })) ?? { app };
      const query = service && `?service=${encodeURIComponent(service)}`;
      return { app, output: await api(`${path}/logs${query}`).catch(({ message }) => ({ error: message })) };
    },
    pause: ({ app }) => (app.state === 'deploying' ? 500 : 1500),
    view: (data) => {
      const { app } = data;
      return [
        h('p.crumbs', h('a', { href: '#/' }, 'Apps'), ` / ${profile}`),
        h(
          '.heading',
          h(
            'div',
            h('h1', name, pill(app.state)),
            h(
              'p.muted.links',
              app.urls.map(siteLink),
              app.state !== 'deploying' &&
                h('span', prose(app.state === 'healthy' ? sentence(app.reason) : app.reason)),
            ),
          ),
          buttons(app),
        ),
        facts(app),
        h(
          '.split',
          h('.stack', historyCard(app, log?.id, { show: (job) => act(() => show(job)), rollBack }), servicesCard(app)),
          logCard(data),
        ),
      ];
    },
  };
}
