import { type ExecutionArgs, type ExecutionResult, GraphQLError, Kind } from 'graphql'
import { letGo } from '../../execution/cutoff.ts'
import type { GuardedSchema } from '../../execution/protect.ts'
import { survey } from '../../execution/survey.ts'
import type { GuardParts } from '../../guard.ts'
import { isAsyncIterable } from '../../shapes.ts'
import type { Outcome, Run } from '../envelop/hooks.ts'
import { type Request, readRequest } from '../request.ts'
import { Answer } from './answer.ts'
import { planFetch } from './plan.ts'
import { beginAnswers, forgetPasses } from './policies.ts'
import { prune } from './prune.ts'
import type { Fetcher } from './remote-schema.ts'

interface Ways {
  /** Sends an operation to the API. */
  send: Run
  /** Runs one in this process. */
  run: Run
  parts: GuardParts
}

/**
 * Runs an operation on a remote schema. The first root field that the guard lets through sends all that is
 * allowed to the API, in one request, so an operation that is refused sends nothing.
 */
export async function forward(
  args: ExecutionArgs,
  guarded: GuardedSchema,
  { send, run, parts }: Ways,
): Promise<Outcome> {
  const request = readRequest(guarded, args)
  const context = args.contextValue as { auth?: unknown }
  // The executor says what is wrong with it, before any resolver runs.
  if (request === undefined) return run({ ...args, schema: guarded.schema })
  const { aliases, hasFragmentVariables } = survey(request)
  if (hasFragmentVariables) return { errors: [fragmentVariablesRefused()] }
  let typenameKey = 'fieldgateType'
  while (aliases.has(typenameKey)) typenameKey += '_'
  beginAnswers(context)

  const ask = async (): Promise<Outcome> => {
    const plan = await planFetch(request, parts.authenticator.callerOf(context.auth), context)
    const document = prune(request, plan, { aliases, typenameKey })
    const [operation] = document.definitions
    if (operation?.kind !== Kind.OPERATION_DEFINITION || operation.selectionSet.selections.length === 0)
      return { data: {} }
    const used = new Set(operation.variableDefinitions?.map(({ variable }) => variable.name.value))
    const given = Object.entries(args.variableValues ?? {}).filter(([name]) => used.has(name))
    return send({ ...args, document, variableValues: Object.fromEntries(given) })
  }

  let asked: Promise<Answer> | undefined
  let answer: Answer | undefined
  const rootValue: Fetcher = {
    typenameKey,
    async data() {
      asked ??= ask().then((outcome) => new Answer(request, single(outcome)))
      answer = await asked
      return answer.data()
    },
    events: async () => eventsOf(await ask(), request, rootValue, context),
  }
  const outcome = await run({ ...args, schema: guarded.schema, rootValue })
  return answer && !isAsyncIterable(outcome) ? answer.complete(outcome) : outcome
}

// Only the executor works out their values, and by then the API would have run what they set.
function fragmentVariablesRefused(): GraphQLError {
  return new GraphQLError("A fragment cannot have variables at this gateway. Use the operation's.", {
    extensions: { code: 'GRAPHQL_VALIDATION_FAILED', http: { status: 400 } },
  })
}

function single(outcome: Outcome): ExecutionResult {
  if (!isAsyncIterable(outcome)) return outcome
  letGo(outcome[Symbol.asyncIterator]())
  throw new Error('The API answered in parts, which it was not asked to.')
}

// Not a generator, which would answer `return` only after the next event.
function eventsOf(
  outcome: Outcome,
  request: Request,
  root: Fetcher,
  context: object,
): AsyncIterableIterator<Fetcher> {
  if (!isAsyncIterable(outcome)) throw outcome.errors?.[0] ?? new Error('The API began no subscription.')
  const source = outcome[Symbol.asyncIterator]()
  return {
    async next() {
      const step = await source.next()
      if (step.done) return step
      forgetPasses(context)
      const answer = new Answer(request, step.value)
      return { done: false, value: { ...root, data: () => answer.data() } }
    },
    async return() {
      letGo(source)
      return { done: true, value: undefined }
    },
    [Symbol.asyncIterator]() {
      return this
    },
  }
}
