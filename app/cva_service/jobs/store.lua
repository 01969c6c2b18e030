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

-- A script that fails keeps what it has written, so a notice that the user may not send must not be an error.
local function announce(id, ended) redis.pcall('PUBLISH', EVENTS, cjson.encode({ id = id, ended = ended })) end

-- Nothing if the user may ask in neither way.
local function stored_bytes()
  local info = redis.pcall('INFO', 'memory')
  if type(info) == 'string' then return tonumber(string.match(info, 'used_memory:(%d+)')) end
  local stats = redis.pcall('MEMORY', 'STATS')
  for position = 1, #stats - 1, 2 do
    if stats[position] == 'total.allocated' then return stats[position + 1] end
  end
end

local function step_id(lane, key) return 'saq:job:' .. lane .. ':' .. key end
local function block_step(id, block, run) return id .. '.' .. block .. '.' .. run end

-- SAQ's own enqueue, made part of the change that needs it. From here on SAQ delivers and retries the step.
local function enqueue(lane, key, template)
  local id = step_id(lane, key)
  if call('ZADD', 'saq:' .. lane .. ':incomplete', 'NX', 0, id) == 1 then
    call('SET', id, '{"key":"' .. key .. '","queue":"' .. lane .. '",' .. string.sub(template, 2))
    call('RPUSH', 'saq:' .. lane .. ':queued', id)
  end
end

local function forget_step(lane, id)
  call('ZREM', 'saq:' .. lane .. ':incomplete', id)
  call('DEL', id)
end

-- Idle workers block on the first lane only. An empty step there makes one look at the others.
local function wake(count)
  for number = 1, count do enqueue(options.lanes.small, 'wake.' .. number, options.step) end
end

local function expire(key, record)
  call('EXPIRE', key, record.ttl)
  if record.idempotency then call('EXPIRE', record.idempotency, record.ttl) end
end

-- A batch's totals are a job with the batch's own id. Its steps are folds, each of which adds some ended sets. They
-- run one at a time and in a fixed order, so that the sums do not depend on which set ended first.
local function fold_is_due(id, totals)
  if not is_open(totals) then return false end
  local sets = cjson.decode(call('HGET', job_key(id), 'sets:' .. totals.folded))
  for position = #sets, 1, -1 do
    if is_open(load(job_key(id .. '-' .. sets[position]))) then return false end
  end
  return true
end

local function queue_fold(id, totals)
  if not fold_is_due(id, totals) then return end
  enqueue(options.lanes.large, block_step(id, totals.folded, 0), options.step)
  return true
end

local function end_totals(id, totals, status)
  totals.status = status
  if status == 'done' then totals.progress = 1 end
  save(job_key(id), totals)
  call('HDEL', job_key(id), 'sums')
  announce(id, true)
end

-- A batch's jobs all live until its lifetime has passed from the end of the last one.
local function settle(id, batch)
  local ended, totals = batch.done + batch.failed + batch.cancelled, load(job_key(id))
  if ended == batch.total then
    if batch.status ~= 'cancelled' then batch.status = 'done' end
    for index = 0, batch.total - 1 do call('EXPIRE', job_key(id .. '-' .. index), batch.ttl) end
    call('EXPIRE', job_key(id), batch.ttl)
    expire(batch_key(id), batch)
  end
  save(batch_key(id), batch)
  if is_open(totals) and ended > 0 then
    totals.status, totals.progress = 'running', ended / (batch.total + 1)
    save(job_key(id), totals)
    queue_fold(id, totals)
  end
  announce(id, ended == batch.total)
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
  if job.folds then return end_totals(id, job, status) end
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
  if (stored_bytes() or 0) > options.max_stored_bytes then return { 'memory', 60 } end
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

-- Another version may cut a job into other blocks, and a mixture would give a wrong figure. So the job begins a new
-- run, and the step in hand becomes its start.
local function restart(id, job)
  local lane, run = options.lanes.large, job.run or 0
  for block = 0, job.issued - 1 do
    for _, key in ipairs({ id .. '.' .. block, block_step(id, block, run) }) do
      local step = step_id(lane, key)
      local is_known = call('ZSCORE', 'saq:' .. lane .. ':incomplete', step)
      if is_known and call('LREM', 'saq:' .. lane .. ':queued', 1, step) == 1 then forget_step(lane, step) end
    end
  end
  job.run, job.version, job.wanted, job.issued, job.done, job.estimated, job.last = run + 1, nil, 0, 0, 0, nil, nil
  call('UNLINK', blocks_key(id))
  call('HDEL', job_key(id), 'estimate')
  save(job_key(id), job)
end

-- A step can be of an earlier run or, once a failover has lost the last writes, of a block that is not yet issued.
local function block_is_wanted(job)
  return options.block and options.run == (job.run or 0) and options.block < job.issued
end

local operations = {}

function operations.check_room()
  local is_repeat = options.record.idempotency and call('EXISTS', options.record.idempotency) == 1
  return not is_repeat and refusal(1, options.in_batch) or { 'accepted', options.id }
end

-- From ARGV[first] on come the names and values of fields that tell how files gave the request.
local function attach(key, first)
  for at = first, #ARGV - 1, 2 do call('HSET', key, ARGV[at], ARGV[at + 1]) end
end

-- ARGV[3] is the request.
function operations.submit_job()
  local id, key = options.id, job_key(options.id)
  local answer = gate(key, 1, false)
  if answer then return answer end
  options.record.created = now()
  call('HSET', key, 'record', cjson.encode(new_job(options.record)), 'request', ARGV[3])
  attach(key, 4)
  call('SADD', open_key(false), id)
  enqueue(options.lane, id, options.step)
  if options.lane ~= options.lanes.small then wake(1) end
  return { 'accepted', id }
end

-- ARGV[3] is the setting and ARGV[4] the capital. Each member's request or problem follows, and then each fold's names.
function operations.submit_batch()
  local id, batch, key = options.id, options.record, job_key(options.id)
  local answer = gate(batch_key(id), #options.members, true)
  if answer then return answer end
  batch.created, batch.status, batch.total = now(), 'queued', #options.members
  batch.done, batch.failed, batch.cancelled = 0, 0, 0
  local function job_of_batch(job)
    for _, field in ipairs({ 'format', 'kind', 'owner', 'request_id', 'created' }) do job[field] = batch[field] end
    return new_job(job)
  end
  call('HSET', batch_key(id), 'setting', ARGV[3])
  if #ARGV[4] > 0 then call('HSET', batch_key(id), 'capital', ARGV[4]) end
  attach(batch_key(id), 5 + batch.total + #options.folds)
  save(key, job_of_batch({ folds = #options.folds, folded = 0 }))
  for number, sets in ipairs(options.folds) do
    call('HSET', key, 'sets:' .. (number - 1), sets, 'closing:' .. (number - 1), ARGV[4 + batch.total + number])
    for _, index in ipairs(cjson.decode(sets)) do
      local member, job_id = options.members[index + 1], id .. '-' .. index
      local job = job_of_batch(member.labels)
      job.batch, job.index = id, index
      call('HSET', job_key(job_id), 'record', cjson.encode(job), member.valid and 'request' or 'error', ARGV[5 + index])
      if member.valid then
        call('SADD', open_key(true), job_id)
        enqueue(options.lanes.batch, job_id, options.step)
      else
        close(job_id, job, 'failed')
        call('HINCRBY', METRICS, 'failures:input', 1)
        batch.failed = batch.failed + 1
      end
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
  local found = { text, call('HGET', batch_key(options.id), 'warnings') }
  for index = options.offset, math.min(options.offset + options.limit, cjson.decode(text).total) - 1 do
    found[#found + 1] = call('HMGET', job_key(options.id .. '-' .. index), 'record', 'estimate', 'error', 'summary')
  end
  return found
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
  -- A batch keeps the totals of the sets that ended. A comparison of a batch is one job, and ends with nothing.
  if (batch.kind or 'cva') ~= 'cva' then end_totals(options.id, load(job_key(options.id)), 'cancelled') end
  settle(options.id, batch)
  wake(1)
end

function operations.cancel_job()
  local job = load(job_key(options.id))
  if not (is_open(job) and job.owner == options.owner) then return end
  if job.folds then return job.kind ~= 'cva' and operations.cancel_batch() end
  close_and_settle(options.id, job, 'cancelled')
  if job.batch then wake(1) end
end

-- For a fold that came due unseen: a worker of an older version ends a set without queueing one.
function operations.queue_fold()
  if queue_fold(options.id, load(job_key(options.id))) then wake(1) end
end

-- What the fold that is due takes. Nothing if that is another one.
function operations.read_fold()
  local id, key = options.id, job_key(options.id)
  local totals = load(key)
  if not (fold_is_due(id, totals) and totals.folded == options.block) then return false end
  local own = call('HMGET', key, 'sums', 'closing:' .. options.block, 'sets:' .. options.block)
  local found = { call('HGET', batch_key(id), 'setting'), own[1], own[2] }
  for _, index in ipairs(cjson.decode(own[3])) do
    found[#found + 1] = call('HMGET', job_key(id .. '-' .. index), 'record', 'error', 'share')
  end
  return found
end

-- ARGV[3] is the new sums, and a page of finished rows follows for each of `sections`. Only the first try counts.
function operations.end_fold()
  local id, key = options.id, job_key(options.id)
  local totals = load(key)
  if not (is_open(totals) and totals.folded == options.block) then return end
  call('HSET', key, 'sums', ARGV[3])
  for position, section in ipairs(options.sections) do
    call('HSET', key, 'page:' .. section .. ':' .. options.block, ARGV[3 + position])
  end
  for _, index in ipairs(cjson.decode(call('HGET', key, 'sets:' .. options.block))) do
    call('HDEL', job_key(id .. '-' .. index), 'share')
  end
  call('HDEL', key, 'sets:' .. options.block, 'closing:' .. options.block)
  totals.folded = totals.folded + 1
  save(key, totals)
  queue_fold(id, totals)
end

-- A worker starts a step. ARGV[3] is its first heartbeat. Nothing is returned if the job has ended.
function operations.claim()
  local id = options.id
  call('SET', options.step_id, ARGV[3])
  local job = load(job_key(id))
  if not is_open(job) then return false end
  local is_restarted = job.version and job.version ~= options.version
  if is_restarted then restart(id, job) end
  if job.status == 'queued' then
    job.status = 'running'
    save(job_key(id), job)
    local batch = job.batch and load(batch_key(job.batch))
    if batch and batch.status == 'queued' then
      batch.status = 'running'
      save(batch_key(job.batch), batch)
    end
  end
  local is_wanted = block_is_wanted(job)
  local is_done = is_wanted and call('HEXISTS', blocks_key(id), options.block) or 0
  local found = { cjson.encode(job), is_restarted and 1 or 0, is_wanted and 1 or 0, is_done }
  if options.with_request then found[5], found[6], found[7] = request_of(id, job) end
  return found
end

-- Whether the job can go on without this step.
local function is_served(id, job)
  if not is_open(job) then return true end
  if job.folds then return job.folded ~= options.block or not fold_is_due(id, job) end
  if job.wanted == 0 then return false end
  if not block_is_wanted(job) then return true end
  local must_merge = job.done == job.wanted and job.last == options.block
  return call('HEXISTS', blocks_key(id), options.block) == 1 and not must_merge
end

-- SAQ's own finish, but only if the step's work is here: it may have gone to a primary that has since lost it.
function operations.end_step()
  if not (options.defer_to or is_served(options.id, load(job_key(options.id)))) then return 0 end
  local step = step_id(options.lane, options.key)
  call('LREM', 'saq:' .. options.lane .. ':active', 1, step)
  forget_step(options.lane, step)
  if options.defer_to then enqueue(options.defer_to, options.key, options.step) end
  return 1
end

-- Takes a finished block (ARGV[3]), a higher number of blocks wanted, or both, and queues the next blocks.
-- Only a few are queued at a time, so that large jobs take turns and a cancelled one leaves little behind.
function operations.advance()
  local id = options.id
  local job = load(job_key(id))
  if not is_open(job) then return false end
  if (job.version or options.version) ~= options.version or (job.run or 0) ~= options.run then return false end
  if options.wanted == 0 and not block_is_wanted(job) then return false end
  job.version, job.wanted = options.version, math.max(job.wanted, options.wanted)
  if options.block and call('HSETNX', blocks_key(id), options.block, ARGV[3]) == 1 then
    -- Each block takes its share of what is left, merging counts as one more, and so a new round sets nothing back.
    job.progress = job.progress + (1 - job.progress) / (job.wanted - job.done + 1)
    job.done, job.issued, job.last = job.done + 1, math.max(job.issued, options.block + 1), options.block
  end
  local workers, first = live_workers(), job.issued
  while job.issued < math.min(job.wanted, job.done + math.max(2, 2 * workers)) do
    enqueue(options.lanes.large, block_step(id, job.issued, options.run), options.step)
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

-- The documents are stored under the names in `fields`: a result and what goes with it, or with a `reason` an error.
function operations.finish()
  local id, key = options.id, job_key(options.id)
  local job = load(key)
  if not is_open(job) then return 0 end
  call('HDEL', key, 'estimate')
  for position, field in ipairs(options.fields) do call('HSET', key, field, ARGV[2 + position]) end
  if options.reason then
    call('HINCRBY', METRICS, 'failures:' .. options.reason, 1)
  elseif not job.folds then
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

function operations.stored_bytes() return stored_bytes() end

function operations.workers() return call('ZRANGEBYSCORE', WORKERS, now(), '+inf') end

return operations[ARGV[1]]()
