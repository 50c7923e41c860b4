import { GraphQLError } from 'graphql'

export type ErrorCode = 'UNAUTHENTICATED' | 'FORBIDDEN' | 'STEP_UP_REQUIRED' | 'RATE_LIMITED' | 'UNAVAILABLE'

const httpStatuses: Record<ErrorCode, number> = {
  UNAUTHENTICATED: 401,
  STEP_UP_REQUIRED: 401,
  FORBIDDEN: 403,
  RATE_LIMITED: 429,
  UNAVAILABLE: 503,
}

/** A GraphQLError with no `originalError`, which is the only kind that Yoga does not mask. */
export class GuardError extends GraphQLError {
  readonly code: ErrorCode

  constructor(code: ErrorCode, message: string, details: Record<string, unknown> = {}) {
    super(message, { extensions: { code, ...details } })
    this.code = code
  }
}

export function unauthenticated(message: string): GuardError {
  return new GuardError('UNAUTHENTICATED', message)
}

export function unavailable(reason: string): GuardError {
  return new GuardError('UNAVAILABLE', `The token cannot be checked now: ${reason}.`, { retry_after: 1 })
}

/** The same error for a whole request. A denied field has no status, as its neighbours may have data. */
export function withHttpStatus(error: GuardError, scheme: 'Bearer' | 'DPoP'): GuardError {
  const status = httpStatuses[error.code]
  const headers: Record<string, string> =
    status === 401
      ? { 'www-authenticate': `${scheme} error="${error.extensions.error ?? 'invalid_token'}"` }
      : { 'retry-after': String(error.extensions.retry_after) }
  // Apollo Server reads these headers as a Map and Yoga as properties. Fastify reads the error's own.
  const http = { status, headers: Object.assign(new Map(Object.entries(headers)), headers) }
  return Object.assign(new GuardError(error.code, error.message, { ...error.extensions, http }), {
    statusCode: status,
    headers,
  })
}

export function asError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(String(thrown))
}

/** Says why a call failed. `fetch` keeps the useful part in `cause`. */
export function describeFailure(thrown: unknown): string {
  const { message, cause } = asError(thrown)
  return cause instanceof Error && 'code' in cause ? `${message} (${cause.code})` : message
}
