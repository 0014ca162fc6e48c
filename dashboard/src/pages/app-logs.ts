import type { AppDetail, ContainerLine, JobLogLine } from '../../../src/http/responses.js';
import { type Child, h } from '../dom.js';
import { clock } from '../format.js';
import { phaseTimes } from './app-phases.js';
import type { JobLog } from './job-log.js';

type Tab = 'deploy' | 'containers';

/** Which log is on show. */
export interface LogChoice {
  tab: Tab;
  /** Empty for all services. */
  service: string;
  jobLog?: JobLog;
}

export type ContainerOutput = { lines: ContainerLine[] } | { error: string };

type Choose = (change: Partial<LogChoice>) => void;

function line(style: JobLogLine['level'] | 'cursor', margin: string, text: string): HTMLElement {
  return h(`.line.${style}`, h('span.margin', margin), h('span', text));
}

function jobLines(log: JobLog | undefined): Child {
  if (!log) return line('debug', '', 'The log of the next deploy appears here as it runs.');
  const told = log.lines.some(({ text }) => text.includes(log.outcome));
  return [
    log.cut && line('debug', '', 'Earlier lines are left out; davit history has them.'),
    log.lines.map(({ level, at, text }) => line(level, clock(at), text)),
    log.outcome && !told && line(log.state === 'done' ? 'info' : 'error', '', log.outcome),
    !log.complete && line('cursor', '', log.state === 'queued' ? 'Waiting for its turn ' : ''),
  ];
}

function containerLines(output: ContainerOutput | undefined): Child {
  if (!output) return line('debug', '', 'Loading…');
  if ('error' in output) return line('error', '', output.error);
  if (output.lines.length === 0) return line('debug', '', 'Its containers have logged nothing.');
  return output.lines.map(({ service, text }) => line('info', service, text));
}

function servicePicker({ services }: AppDetail, chosen: string, choose: Choose): HTMLElement {
  const onchange = ({ target }: Event): void => {
    if (target instanceof HTMLSelectElement) choose({ service: target.value });
  };
  const option = (value: string): HTMLElement =>
    h('option', { value, selected: value === chosen }, value || 'All services');
  return h('select', { 'aria-label': 'Service', onchange }, ['', ...services.map(({ name }) => name)].map(option));
}

export function logCard(
  app: AppDetail,
  output: ContainerOutput | undefined,
  choice: LogChoice,
  choose: Choose,
): HTMLElement {
  const tabButton = (tab: Tab, label: string): HTMLElement =>
    h('button.quiet', { 'aria-pressed': String(tab === choice.tab), onclick: () => choose({ tab }) }, label);
  const release = app.releases.find(({ job }) => job === choice.jobLog?.id);
  const showsDeploy = choice.tab === 'deploy';
  return h(
    'section.card.logs',
    h(
      'header',
      h('.tabs', tabButton('deploy', 'Deploy log'), tabButton('containers', 'Container logs')),
      showsDeploy
        ? h('span.muted', release && `Release ${release.number}`)
        : servicePicker(app, choice.service, choose),
    ),
    phaseTimes(showsDeploy ? release : undefined),
    h(
      '.log',
      { role: 'log', tabindex: 0, 'aria-label': showsDeploy ? 'Deploy log' : 'Container logs' },
      showsDeploy ? jobLines(choice.jobLog) : containerLines(output),
    ),
  );
}
