import { concealNamed } from '../../errors/mask.js';
import type { AppRecord } from '../../host/record.js';
import { containerLog, inspect } from '../../server/containers.js';
import type { Server } from '../../server/server.js';
import type { LogRequest } from '../runtime.js';

export async function containerLogs(server: Server, record: AppRecord, request: LogRequest): Promise<void> {
  const read = async (service: string, id: string): Promise<void> => {
    const info = await inspect(server, id);
    if (!info) return;
    concealNamed(info.Config.Env ?? [], record.secrets);
    await containerLog(server, id, request, (line) => request.onLine(service, line));
  };
  await Promise.all(request.services.flatMap((name) => record.services[name]?.containers.map((id) => read(name, id))));
}
