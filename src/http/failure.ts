import type { FastifyBaseLogger, FastifyReply } from 'fastify'
import { isOutage, isUnstorableText } from '../db/errors.ts'
import { Refusal, type RefusalKind } from '../runtime/refusal.ts'

/** What may be told of an error, whatever the format of the answer. */
export interface Failure {
  status: number
  message: string
  retryAfter?: number | undefined
}

const STATUS: Record<RefusalKind, number> = {
  invalid: 400,
  forbidden: 403,
  not_found: 404,
  conflict: 409,
  throttled: 429,
  unavailable: 503,
}

/** Only a fault of the server's own is logged, and its details go nowhere else. */
export function failureOf(error: unknown, log: FastifyBaseLogger): Failure {
  if (error instanceof Refusal)
    return { status: STATUS[error.kind], message: error.message, retryAfter: error.retryAfter }
  // Fastify's own refusals: a body that is too large, malformed or of another type.
  const { statusCode = 500, message = '' } = error as { statusCode?: number; message?: string }
  if (statusCode >= 400 && statusCode < 500) return { status: statusCode, message }
  if (isUnstorableText(error))
    return { status: 400, message: 'The request holds a character that is not allowed.' }
  if (isOutage(error))
    return { status: 503, message: 'The server cannot reach its database. Try again shortly.', retryAfter: 2 }
  log.error({ err: error }, 'a request failed')
  return { status: 500, message: 'Something went wrong on the server. Its log has the details.' }
}

/** Sets the status and headers of the answer, and leaves its body to the caller. */
export function startFailure(reply: FastifyReply, error: unknown): Failure {
  const failure = failureOf(error, reply.log)
  if (failure.status === 413)
    failure.message = `The body is larger than ${reply.request.routeOptions.bodyLimit / 1024} KiB.`
  reply.code(failure.status)
  if (failure.retryAfter !== undefined) reply.header('retry-after', failure.retryAfter)
  return failure
}
