import { isJob, replicasOf } from '../compose/model.js';
import type { Problem } from '../errors/problem.js';
import { namesTwoKindsOfDay, twoKindsOfDayAdvice } from '../formats/cron.js';
import { isRecord } from '../formats/data.js';
import type { Project } from '../project/project.js';
import { unknownService } from '../project/sites.js';

function missingService(name: string, { inputs, model }: Project): string {
  const isWritten = inputs.yaml.some(
    ({ data }) => isRecord(data) && isRecord(data.services) && Object.hasOwn(data.services, name),
  );
  return isWritten
    ? `${name} is in a Compose profile that is not enabled. For a service that only jobs run, write scale: 0 in place of profiles.`
    : unknownService(name, Object.keys(model.services));
}

export function scheduleProblems({ settings, at }: Project): Problem[] {
  return (settings.jobs ?? []).flatMap(({ schedule = '' }, index) =>
    namesTwoKindsOfDay(schedule)
      ? at(
          'warning',
          ['x-davit', 'jobs', index, 'schedule'],
          `${twoKindsOfDayAdvice(schedule)} A job that davit 0.1 deployed keeps its days until you edit its schedule.`,
        )
      : [],
  );
}

export function choreProblems(project: Project): Problem[] {
  const { model, settings, at } = project;
  return (settings.jobs ?? []).flatMap(({ name, service, command }, index) => {
    const path = ['x-davit', 'jobs', index];
    if (!Object.hasOwn(model.services, service))
      return at('error', [...path, 'service'], missingService(service, project));
    const isOneOff = isJob(service, model) || replicasOf(model.services[service] ?? {}) === 0;
    return command || isOneOff
      ? []
      : at('error', path, `The job ${name} runs inside ${service}, so it needs a command, such as [php, cron.php].`);
  });
}
