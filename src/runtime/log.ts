import { type DestinationStream, destination, type Logger, pino } from 'pino'

/** Libraries hang rows, parameters and requests on their errors, so only these fields are logged. */
function describeError(error: unknown, depth: number = 0): Record<string, unknown> {
  if (!(error instanceof Error)) return { message: String(error) }
  return {
    type: error.name,
    message: error.message,
    code: 'code' in error ? error.code : undefined,
    stack: error.stack,
    cause: error.cause instanceof Error && depth < 3 ? describeError(error.cause, depth + 1) : undefined,
  }
}

export function createLog(level: string, stream: DestinationStream = destination(2)): Logger {
  return pino({ level, serializers: { err: (error: unknown) => describeError(error) } }, stream)
}
