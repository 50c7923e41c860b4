// Loaded before Fieldgate, it sets the clock of that process off by CLOCK_OFFSET milliseconds.
const systemNow = Date.now
const offset = Number(process.env.CLOCK_OFFSET)

Date.now = () => systemNow() + offset
globalThis.Date = new Proxy(Date, {
  construct: (target, args, newTarget) =>
    Reflect.construct(target, args.length > 0 ? args : [Date.now()], newTarget),
})
