import type { Command } from 'commander'
import type { Reloaded } from '../admin/config.ts'
import { AdminClient } from './admin-client.ts'
import { addCommand, type CommonOptions, WITH_JSON } from './command.ts'
import { printable, printJson } from './print.ts'

const STATUS: Record<Reloaded['instances'][number]['status'], string> = {
  reloaded: 'reloaded',
  different_file: 'runs a different file',
  refused: 'refused its file, and keeps the one before',
  no_answer: 'did not answer',
  needs_restart: 'is of version 0.1.0, and needs a restart',
}

function* linesOf({ changes, revoked, warnings, instances }: Reloaded): Generator<string> {
  if (changes.length === 0) yield 'No setting has changed.'
  for (const { change, setting } of changes) yield `${change.padEnd(7)}  ${setting}`
  if (revoked.length > 0) yield `Revoked the access tokens of: ${revoked.join(', ')}`
  for (const warning of warnings) yield `Warning: ${warning}`
  for (const { id, host, status, error } of instances) {
    yield `Instance ${host ?? id} ${STATUS[status]}.`
    for (const line of error?.split('\n') ?? []) yield `  ${line}`
  }
}

export function addReloadCommand(program: Command): void {
  addCommand(program, 'reload', 'reload the configuration on every running instance', WITH_JSON).action(
    async (options: CommonOptions) => {
      const answer = await new AdminClient(options).call<Reloaded>('POST', 'config/reload')
      if (options.json) printJson(answer)
      else for (const line of linesOf(answer)) console.log(printable(line))
      if (answer.instances.some(({ status }) => status !== 'reloaded')) process.exitCode = 1
    },
  )
}
