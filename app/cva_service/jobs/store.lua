-- Every change to a job is one call of this script, so no crash can leave half of one behind.
-- ARGV[1] names the operation and ARGV[2] holds its options as JSON. Documents follow, and are never parsed here.
-- Every operation may be repeated: a caller that lost the reply simply calls again.

local call, options = redis.call, cjson.decode(ARGV[2])
local METRICS, WORKERS, EVENTS = 'cva:metrics', 'cva:workers', 'cva:events'

local function now()
  local time = call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end

local function job_key(id) return 'cva:job:' .. id end
local function blocks_key(id) return 'cva:blocks:' .. id end
local function batch_key(id) return 'cva:batch:' .. id end
local function open_key(in_batch) return in_batch and 'cva:open:batch' or 'cva:open:single' end

local function load(key)
  local text = call('HGET', key, 'record')
  return text and cjson.decode(text)
end

local function save(key, record) call('HSET', key, 'record', cjson.encode(record)) end
local function is_open(record) return record and (record.status == 'queued' or record.status == 'running') end
local function live_workers() return call('ZCOUNT', WORKERS, now(), '+inf') end
local function announce(id, ended) call('PUBLISH', EVENTS, cjson.encode({ id = id, ended = ended })) end

-- SAQ's own enqueue, made part of the change that needs it. From here on SAQ delivers and retries the step.
local function enqueue(lane, key, template)
  local id = 'saq:job:' .. lane .. ':' .. key
  if call('ZADD', 'saq:' .. lane .. ':incomplete', 'NX', 0, id) == 1 then
    call('SET', id, '{"key":"' .. key .. '","queue":"' .. lane .. '",' .. string.sub(template, 2))
    call('RPUSH', 'saq:' .. lane .. ':queued', id)
  end
end

-- Idle workers block on the first lane only. An empty step there makes one look at the others.
local function wake(count)
  for number = 1, count do enqueue(options.lanes.small, 'wake.' .. number, options.step) end
end

local function expire(key, record)
  call('EXPIRE', key, record.ttl)
  if record.idempotency then call('EXPIRE', record.idempotency, record.ttl) end
end

-- A batch's jobs all live until its lifetime has passed from the end of the last one.
local function settle(id, batch)
  if batch.done + batch.failed + batch.cancelled == batch.total then
    if batch.status ~= 'cancelled' then batch.status = 'done' end
    for index = 0, batch.total - 1 do call('EXPIRE', job_key(id .. '-' .. index), batch.ttl) end
    expire(batch_key(id), batch)
  end
  save(batch_key(id), batch)
end

local function close(id, job, status)
  job.status = status
  if status == 'done' then job.progress = 1 end
  save(job_key(id), job)
  if job.wanted > 0 then call('UNLINK', blocks_key(id)) end
  call('SREM', open_key(job.batch), id)
  call('HINCRBY', METRICS, 'ended:' .. job.kind .. ':' .. status, 1)
  announce(id, true)
end

local function close_and_settle(id, job, status)
  close(id, job, status)
  if not job.batch then return expire(job_key(id), job) end
  local batch = load(batch_key(job.batch))
  batch[status] = batch[status] + 1
  settle(job.batch, batch)
end

local function rate_key() return 'cva:rate:' .. options.record.owner end

-- The reason to turn `count` new jobs away, and the seconds after which to try again, if there is one.
local function refusal(count, in_batch)
  local window = rate_key()
  if tonumber(call('GET', window) or 0) >= options.requests_per_minute then
    return { 'rate', math.max(1, math.ceil(call('PTTL', window) / 1000)) }
  end
  if call('SCARD', open_key(in_batch)) + count > options.max_open then return { 'depth', 5 } end
  local used = tonumber(string.match(call('INFO', 'memory'), 'used_memory:(%d+)'))
  if used > options.max_stored_bytes then return { 'memory', 60 } end
end

-- Nothing if the request is new and may enter. Otherwise the answer to give.
local function gate(key, count, in_batch)
  if call('EXISTS', key) == 1 then return { 'accepted', options.id } end
  local idempotency = options.record.idempotency
  local earlier = idempotency and call('GET', idempotency)
  if earlier then
    earlier = cjson.decode(earlier)
    return { earlier.fingerprint == options.fingerprint and 'accepted' or 'mismatch', earlier.id }
  end
  local refused = refusal(count, in_batch)
  if refused then return refused end
  if call('INCR', rate_key()) == 1 then call('EXPIRE', rate_key(), 60) end
  if idempotency then call('SET', idempotency, cjson.encode({ id = options.id, fingerprint = options.fingerprint })) end
end

local function new_job(record)
  record.status, record.progress, record.wanted, record.issued, record.done = 'queued', 0, 0, 0, 0
  return record
end

local function request_of(id, job)
  local own = call('HMGET', job_key(id), 'request', 'warnings')
  return own[1], job.batch and call('HGET', batch_key(job.batch), 'setting') or false, own[2]
end

local operations = {}

function operations.check_room()
  local is_repeat = options.record.idempotency and call('EXISTS', options.record.idempotency) == 1
  return not is_repeat and refusal(1, options.in_batch) or { 'accepted', options.id }
end

-- ARGV[3] is the request, and ARGV[4] any warnings from the making of it.
function operations.submit_job()
  local id, key = options.id, job_key(options.id)
  local answer = gate(key, 1, false)
  if answer then return answer end
  options.record.created = now()
  call('HSET', key, 'record', cjson.encode(new_job(options.record)), 'request', ARGV[3])
  if ARGV[4] then call('HSET', key, 'warnings', ARGV[4]) end
  call('SADD', open_key(false), id)
  enqueue(options.lane, id, options.step)
  if options.lane ~= options.lanes.small then wake(1) end
  return { 'accepted', id }
end

-- ARGV[3] is the setting. Each member's request, or its problem, follows.
function operations.submit_batch()
  local id, batch = options.id, options.record
  local answer = gate(batch_key(id), #options.members, true)
  if answer then return answer end
  batch.created, batch.status, batch.total = now(), 'queued', #options.members
  batch.done, batch.failed, batch.cancelled = 0, 0, 0
  call('HSET', batch_key(id), 'setting', ARGV[3])
  for position, member in ipairs(options.members) do
    local job_id = id .. '-' .. (position - 1)
    local job = new_job({
      format = batch.format, kind = 'cva', owner = batch.owner, request_id = batch.request_id, created = batch.created,
      batch = id, index = position - 1, counterparty = member.counterparty,
    })
    call('HSET', job_key(job_id), 'record', cjson.encode(job), member.valid and 'request' or 'error', ARGV[3 + position])
    if member.valid then
      call('SADD', open_key(true), job_id)
      enqueue(options.lanes.batch, job_id, options.step)
    else
      close(job_id, job, 'failed')
      call('HINCRBY', METRICS, 'failures:input', 1)
      batch.failed = batch.failed + 1
    end
  end
  settle(id, batch)
  wake(live_workers())
  return { 'accepted', id }
end

function operations.read_request()
  local job = load(job_key(options.id))
  return job and { request_of(options.id, job) }
end

function operations.read_batch()
  local text = call('HGET', batch_key(options.id), 'record')
  if not text then return false end
  local found = { text }
  for index = options.offset, math.min(options.offset + options.limit, cjson.decode(text).total) - 1 do
    found[#found + 1] = call('HMGET', job_key(options.id .. '-' .. index), 'record', 'estimate', 'error')
  end
  return found
end

function operations.cancel_job()
  local job = load(job_key(options.id))
  if is_open(job) and job.owner == options.owner then close_and_settle(options.id, job, 'cancelled') end
end

function operations.cancel_batch()
  local batch = load(batch_key(options.id))
  if not (is_open(batch) and batch.owner == options.owner) then return end
  for index = 0, batch.total - 1 do
    local id = options.id .. '-' .. index
    local job = load(job_key(id))
    if is_open(job) then
      close(id, job, 'cancelled')
      batch.cancelled = batch.cancelled + 1
    end
  end
  batch.status = 'cancelled'
  settle(options.id, batch)
end

-- A worker starts a step. Nothing is returned if the job has ended.
function operations.claim()
  local id = options.id
  local job = load(job_key(id))
  if not is_open(job) then return false end
  if job.status == 'queued' then
    job.status = 'running'
    save(job_key(id), job)
    local batch = job.batch and load(batch_key(job.batch))
    if batch and batch.status == 'queued' then
      batch.status = 'running'
      save(batch_key(job.batch), batch)
    end
  end
  local found = { cjson.encode(job), options.block and call('HEXISTS', blocks_key(id), options.block) or 0 }
  if options.with_request then found[3], found[4], found[5] = request_of(id, job) end
  return found
end

-- Takes a finished block (ARGV[3]), a higher number of blocks wanted, or both, and queues the next blocks.
-- Only a few are queued at a time, so that large jobs take turns and a cancelled one leaves little behind.
function operations.advance()
  local id = options.id
  local job = load(job_key(id))
  if not is_open(job) then return false end
  if (job.version or options.version) ~= options.version then return false end
  job.version, job.wanted = options.version, math.max(job.wanted, options.wanted)
  if options.block and call('HSETNX', blocks_key(id), options.block, ARGV[3]) == 1 then
    -- Each block takes its share of what is left, merging counts as one more, and so a new round sets nothing back.
    job.progress = job.progress + (1 - job.progress) / (job.wanted - job.done + 1)
    job.done, job.issued = job.done + 1, math.max(job.issued, options.block + 1)
  end
  local workers, first = live_workers(), job.issued
  while job.issued < math.min(job.wanted, job.done + math.max(2, 2 * workers)) do
    enqueue(options.lanes.large, id .. '.' .. job.issued, options.step)
    job.issued = job.issued + 1
  end
  wake(math.min(workers, job.issued - first) - 1)
  save(job_key(id), job)
  announce(id, false)
  return { job.done, job.wanted }
end

function operations.set_estimate()
  local job = load(job_key(options.id))
  if not is_open(job) or options.blocks <= (job.estimated or 0) then return end
  job.estimated = options.blocks
  call('HSET', job_key(options.id), 'record', cjson.encode(job), 'estimate', ARGV[3])
  announce(options.id, false)
end

-- ARGV[3] is the result and ARGV[4] the final estimate. With a `reason`, ARGV[3] is the problem.
function operations.finish()
  local id, key = options.id, job_key(options.id)
  local job = load(key)
  if not is_open(job) then return 0 end
  call('HSET', key, options.reason and 'error' or 'result', ARGV[3])
  if ARGV[4] then call('HSET', key, 'estimate', ARGV[4]) else call('HDEL', key, 'estimate') end
  if options.reason then
    call('HINCRBY', METRICS, 'failures:' .. options.reason, 1)
  else
    local prefix, elapsed, bucket = job.batch and 'latency:batch:' or 'latency:single:', now() - job.created, '+Inf'
    for _, bound in ipairs(options.buckets) do
      if elapsed <= bound then
        bucket = bound
        break
      end
    end
    call('HINCRBY', METRICS, prefix .. bucket, 1)
    call('HINCRBY', METRICS, prefix .. 'sum', math.max(0, elapsed))
  end
  close_and_settle(id, job, options.reason and 'failed' or 'done')
  return 1
end

function operations.beat()
  call('ZREMRANGEBYSCORE', WORKERS, 0, now())
  call('ZADD', WORKERS, now() + options.milliseconds, options.worker)
end

function operations.workers() return call('ZRANGEBYSCORE', WORKERS, now(), '+inf') end

return operations[ARGV[1]]()
