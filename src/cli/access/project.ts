import { dirname } from 'node:path'
import { ConfigError } from '../../config/config-error.ts'
import { readEnvironment } from '../../config/environment.ts'
import { loadAccessPolicy } from '../../config/load.ts'
import type { AccessPolicy } from '../../config/schema.ts'
import type { DirectiveNames } from '../../guard/shared.ts'
import { type Api, compileApi } from '../../policy/policy.ts'
import { ANONYMOUS, type Caller, clientsOf, usersOf } from '../../tokens/callers.ts'
import { type Change, compareAccess } from './compare.ts'
import type { ListedGate } from './gates.ts'
import type { Inspection } from './inspect.ts'
import { inspectSource } from './inspect-source.ts'
import { olderProject, type ProjectFiles } from './older.ts'

export interface Project extends ProjectFiles {
  directives: Partial<DirectiveNames>
  subgraphs: boolean
}

export interface Reading {
  policy: AccessPolicy
  api: Api
  inspections: Inspection[]
  gates: ListedGate[]
}

function chooseApi(policy: AccessPolicy, audience: string | undefined): Api {
  const audiences = policy.apis.map((api) => api.audience)
  const chosen = audience ?? (audiences.length === 1 ? audiences[0] : undefined)
  const api = policy.apis.find((candidate) => candidate.audience === chosen)
  if (api) return compileApi(policy, api)
  throw new ConfigError(
    `Name the schema's API with --audience. The APIs are: ${audiences.join(', ') || 'none'}.`,
  )
}

async function inspectAll(project: Project, { lenient = false } = {}): Promise<Inspection[]> {
  const { folder, guardOptions, directives } = project
  const schemas = project.subgraphs ? project.files.map((file) => [file]) : [project.files]
  const inspections: Inspection[] = []
  // In turn, since each module may listen on the same port.
  for (const files of schemas.filter((parts) => parts.length > 0))
    inspections.push(await inspectSource({ files, guardOptions, directives, folder, lenient }))
  return inspections
}

export async function readProject(project: Project, audience: string | undefined): Promise<Reading> {
  const policy = loadAccessPolicy(project.config)
  const api = chooseApi(policy, audience)
  const inspections = await inspectAll(project)
  return { policy, api, inspections, gates: inspections.flatMap(({ gates }) => gates) }
}

function callersOf(policy: AccessPolicy, api: Api, restricted: string[]): Caller[] {
  return [ANONYMOUS, ...usersOf(policy, api), ...clientsOf(policy, api, restricted)]
}

/** Compares with the copy of the project in `folder`. */
export async function changesSince(
  folder: string,
  project: Project,
  today: Reading,
): Promise<{ changes: Change[]; notes: string[] }> {
  const { notes, ...files } = olderProject(project, folder)
  // A checkout has no .env, so today's stands in for what the older one does not set.
  const [olderEnv, env] = [files, project].map(({ config }) => readEnvironment(dirname(config), process.env))
  const policy = loadAccessPolicy(files.config, { ...env, ...olderEnv })
  const api = policy.apis.find(({ audience }) => audience === today.api.audience)
  if (!api) notes.push(`${files.config} has no API ${today.api.audience}, so no caller had a token for it.`)

  const inspections = await inspectAll({ ...project, ...files }, { lenient: true }).catch((error) => {
    error.message = `In the older copy: ${error.message}`
    throw error
  })
  // On both sides, so that a client's last denial does not go unseen.
  const restricted = [...policy.clients, ...today.policy.clients]
    .filter(({ deny_fields }) => Object.hasOwn(deny_fields, today.api.audience))
    .map(({ id }) => id)
  const changes = compareAccess(
    {
      gates: inspections.flatMap(({ gates }) => gates),
      callers: api ? callersOf(policy, compileApi(policy, api), restricted) : [ANONYMOUS],
    },
    { gates: today.gates, callers: callersOf(today.policy, today.api, restricted) },
  )
  return { changes, notes }
}
