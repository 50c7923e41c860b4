import { setTimeout as sleep } from 'node:timers/promises'
import { type Command, InvalidArgumentError, Option } from 'commander'
import { z } from 'zod'
import { auditTime } from '../admin/audit.ts'
import { EVENT_TYPES } from '../audit/events.ts'
import type { ShownEntry } from '../audit/export.ts'
import type { Verification } from '../audit/verify.ts'
import { duration } from '../config/values.ts'
import { SECOND } from '../runtime/clock.ts'
import { AdminClient } from './admin-client.ts'
import { addCommand, type CommonOptions, WITH_JSON } from './command.ts'
import { printable, printableJson, printJson, printStream } from './print.ts'

interface FilterOptions extends CommonOptions {
  user?: string
  client?: string
  jti?: string
  type?: string
  since?: string
  until?: string
}

const FOLLOW_PAGE = 1000

function parsed<Value>(schema: z.ZodType<Value>, advice: string): (text: string) => Value {
  return (text) => {
    const { data } = schema.safeParse(text)
    if (data === undefined) throw new InvalidArgumentError(advice)
    return data
  }
}

const parseTime = parsed(
  z
    .union([auditTime, duration('0s', '36500d').transform((ago) => new Date(Date.now() - ago))])
    .transform((date) => date.toISOString()),
  'Give a date, a time such as 2030-01-31T12:00:00Z, or a time ago such as 2h.',
)

function addFilters(command: Command): Command {
  return command
    .option('--user <id or email>', 'only entries about this user; by id if they were deleted')
    .option('--client <id>', 'only entries about this client')
    .option('--jti <id>', 'only entries about this access token')
    .option(
      '--type <type>',
      'only entries of this type, such as login.failed',
      parsed(z.enum(Object.keys(EVENT_TYPES)), `The types are ${Object.keys(EVENT_TYPES).join(', ')}.`),
    )
    .option('--since <time>', 'from this date or time, or this long ago, such as 2h', parseTime)
    .option('--until <time>', 'before this date or time, or this long ago', parseTime)
}

async function queryOf(admin: AdminClient, options: FilterOptions): Promise<URLSearchParams> {
  const { user, client, jti, type, since, until } = options
  const sub = user && (await admin.userId(user))
  const query = new URLSearchParams()
  for (const [name, value] of Object.entries({ sub, client_id: client, jti, type, since, until }))
    if (value !== undefined) query.set(name, value)
  return query
}

async function verify(options: CommonOptions & { checkpoint?: string }): Promise<void> {
  const { checkpoint, json } = options
  const query = new URLSearchParams(checkpoint === undefined ? {} : { checkpoint })
  const result = await new AdminClient(options).call<Verification>('GET', `audit/verify?${query}`)
  const { ok, entries, last_id, pruned, faults } = result
  if (!ok) process.exitCode = 1
  if (json) return printJson(result)
  console.log(`The audit log ${ok ? 'verifies' : 'DOES NOT verify'}: ${entries} entries, up to ${last_id}.`)
  for (const { message } of faults) console.log(printable(message))
  if (pruned) console.log(`Retention has removed entries up to ${pruned.id}, of ${pruned.time}.`)
  if (pruned && checkpoint && Number.parseInt(checkpoint, 10) <= pruned.id)
    console.log('The checkpoint is among them, so it shows nothing. Give a later one.')
}

function lineOf({ id, time, type, details, ...names }: ShownEntry): string {
  const named = Object.entries(names).map(([name, value]) => `${name}=${value}`)
  return [id, time, type, ...named, details].map(printable).join('  ')
}

async function* tailLines(
  options: FilterOptions & { lines: number; follow?: boolean },
): AsyncGenerator<string> {
  const admin = new AdminClient(options)
  const query = await queryOf(admin, options)
  query.set('limit', String(options.lines))
  let page = await admin.call<{ items: ShownEntry[]; next: string }>('GET', `audit/tail?${query}`)
  for (;;) {
    const { items, next } = page
    for (const entry of items) yield `${options.json ? printableJson(entry) : lineOf(entry)}\n`
    if (!options.follow) return
    query.set('after', next)
    query.set('limit', String(FOLLOW_PAGE))
    if (items.length < FOLLOW_PAGE) await sleep(SECOND)
    page = await admin.getPatiently(`audit/tail?${query}`, ({ message }) =>
      console.error(`${printable(message)} Trying again each second.`),
    )
  }
}

async function* exported(options: FilterOptions & { format: string }): AsyncGenerator<Uint8Array> {
  const admin = new AdminClient(options)
  const query = await queryOf(admin, options)
  query.set('format', options.format)
  const { body } = await admin.send(`audit/export?${query}`)
  try {
    yield* body ?? []
  } catch (cause) {
    throw new Error('The export broke off, and is not complete.', { cause })
  }
}

export function addAuditCommands(program: Command): void {
  const audit = program.command('audit').description('read and verify the audit log')
  addCommand(audit, 'verify', 'check that no entry was changed, removed or reordered', WITH_JSON)
    .option(
      '--checkpoint <checkpoint>',
      "a checkpoint from the server's log, to detect that the newest entries were removed",
    )
    .action(verify)
  addFilters(addCommand(audit, 'tail', 'print the newest entries', WITH_JSON))
    .option(
      '-n, --lines <count>',
      'how many',
      parsed(z.coerce.number().int().min(1).max(FOLLOW_PAGE), `Give a number from 1 to ${FOLLOW_PAGE}.`),
      20,
    )
    .option('-f, --follow', 'go on printing entries as they are written')
    .action((options) => printStream(tailLines(options)))
  addFilters(addCommand(audit, 'export', 'print every entry that matches, oldest first'))
    .addOption(
      new Option('--format <format>', 'JSON lines or CSV').choices(['jsonl', 'csv']).default('jsonl'),
    )
    .addOption(new Option('--json', 'the same as --format jsonl').conflicts('format'))
    .action((options) => printStream(exported(options)))
}
