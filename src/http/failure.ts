import type { FastifyBaseLogger, FastifyReply } from 'fastify'
import { isOutage, isUnstorableText } from '../db/errors.ts'
import type { Html } from '../messages/markup.ts'
import { inEnglish, say } from '../messages/markup.ts'
import { UserRefusal } from '../messages/refusal.ts'
import { Refusal, type RefusalKind } from '../runtime/refusal.ts'

/** What may be told of an error, whatever the format of the answer. */
export interface Failure {
  status: number
  /** In English, for programs. */
  message: string
  /** For a page. */
  words: Html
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

/** Only a request that no page sends, such as a malformed one, is refused without words of the catalogues. */
function failure(status: number, told: Html | string, retryAfter?: number): Failure {
  const words = typeof told === 'string' ? say('error.technical', { detail: inEnglish(told) }) : told
  return { status, message: String(told), words, retryAfter }
}

/** Only a fault of the server's own is logged, and its details go nowhere else. */
export function failureOf(error: unknown, log: FastifyBaseLogger): Failure {
  if (error instanceof Refusal)
    return failure(
      STATUS[error.kind],
      error instanceof UserRefusal ? error.words : error.message,
      error.retryAfter,
    )
  // Fastify's own refusals: a body that is too large, malformed or of another type.
  const { statusCode = 500, message = '' } = error as { statusCode?: number; message?: string }
  if (statusCode >= 400 && statusCode < 500) return failure(statusCode, message)
  if (isUnstorableText(error)) return failure(400, say('error.bad_character'))
  if (isOutage(error)) return failure(503, say('error.no_database'), 2)
  log.error({ err: error }, 'a request failed')
  return failure(500, say('error.server'))
}

/** Sets the status and headers of the answer, and leaves its body to the caller. */
export function startFailure(reply: FastifyReply, error: unknown): Failure {
  const found = failureOf(error, reply.log)
  reply.code(found.status)
  if (found.retryAfter !== undefined) reply.header('retry-after', found.retryAfter)
  if (found.status !== 413) return found
  return failure(413, say('error.too_large', { size: reply.request.routeOptions.bodyLimit / 1024 }))
}
