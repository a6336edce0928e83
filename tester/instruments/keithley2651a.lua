-- Loaded into a Keithley 2651A once per connection. Written from manuals, not tested on hardware.
-- TSP is Lua 5.0: no length or modulo operator. Currents here are the instrument's: out of HI is positive.

it_shots = {}

function it_reply(ticket, first, second)
    if second then
        print(ticket, "reply", first, second)
    else
        print(ticket, "reply", first)
    end
end

-- Aborting only asks the trigger model to stop.
function it_abort()
    smua.abort()
    waitcomplete()
end

function it_setup(sense)
    lan.nagle = lan.DISABLE
    smua.reset()
    format.data = format.REAL32
    format.byteorder = format.LITTLEENDIAN
    smua.sense = sense
    smua.source.sink = smua.ENABLE
    smua.source.autorangev = smua.AUTORANGE_OFF
    smua.source.autorangei = smua.AUTORANGE_OFF
    smua.measure.autorangev = smua.AUTORANGE_OFF
    smua.measure.autorangei = smua.AUTORANGE_OFF
    smua.measure.autozero = smua.AUTOZERO_ONCE
    smua.measure.adc = smua.ADC_FAST
    smua.measure.count = 1
    smua.source.delay = 0
    smua.nvbuffer1.clear()
    smua.nvbuffer2.clear()
    smua.nvbuffer1.collecttimestamps = 1
    smua.nvbuffer1.appendmode = 1
    smua.nvbuffer2.appendmode = 1
    smua.trigger.measure.action = smua.ENABLE
    smua.trigger.endpulse.action = smua.SOURCE_HOLD
    smua.trigger.endsweep.action = smua.SOURCE_IDLE
end

-- The limit drops first, so that no passing mix of old and new settings leaves the safe operating area.
function it_source_voltage(range_v, limit_a)
    smua.source.func = smua.OUTPUT_DCVOLTS
    smua.source.levelv = 0
    smua.source.limiti = 0.1
    smua.source.rangev = range_v
    smua.source.limiti = limit_a
    smua.measure.rangev = range_v
    smua.measure.rangei = limit_a
end

function it_source_current(range_a, limit_v)
    smua.source.leveli = 0
    smua.source.limitv = limit_v
    smua.source.func = smua.OUTPUT_DCAMPS
    smua.source.rangei = range_a
    smua.measure.rangei = range_a
    smua.measure.rangev = limit_v
end

-- The meter ---------------------------------------------------------------------------------------------------

function it_output_line(line, width_s)
    digio.trigger[line].stimulus = 0
    digio.trigger[line].mode = digio.TRIG_RISINGM
    digio.trigger[line].pulsewidth = width_s
end

-- Timer 1 waits for the lamp, timer 2 paces the points, timer 3 starts the exposure, and timer 4 ends the shot.
function it_setup_meter(lines, tail_s)
    it_lines = lines
    for n = 1, 4 do
        trigger.timer[n].count = 1
        trigger.timer[n].passthrough = false
        trigger.timer[n].stimulus = smua.trigger.ARMED_EVENT_ID
    end
    trigger.timer[2].passthrough = true
    trigger.timer[2].stimulus = trigger.timer[1].EVENT_ID
    trigger.timer[4].stimulus = smua.trigger.SWEEP_COMPLETE_EVENT_ID
    trigger.timer[4].delay = tail_s
    smua.trigger.source.stimulus = trigger.timer[2].EVENT_ID
    smua.trigger.source.action = smua.ENABLE
    smua.trigger.measure.iv(smua.nvbuffer1, smua.nvbuffer2)
    smua.contact.speed = smua.CONTACT_FAST
end

function it_add_levels(index, levels)
    for _, level in ipairs(levels) do
        table.insert(it_shots[index].levels, level)
    end
end

function it_route(line, wanted, event)
    if line > 0 then
        digio.trigger[line].stimulus = wanted and event or 0
    end
end

function it_run(ticket, index, level)
    local shot = it_shots[index]
    local levels = level and {level} or shot.levels
    local amps, volts = smua.nvbuffer1, smua.nvbuffer2
    if shot.voltage then
        it_source_voltage(shot.limit_v, shot.limit_a)
        smua.trigger.source.listv(levels)
    else
        it_source_current(shot.limit_a, shot.limit_v)
        smua.trigger.source.listi(levels)
    end
    smua.trigger.count = shot.points
    smua.measure.delay = shot.reading_s
    trigger.timer[1].delay = shot.lead_s
    trigger.timer[2].delay = shot.period_s
    trigger.timer[2].count = shot.points - 1
    trigger.timer[3].delay = shot.camera_s
    it_route(it_lines.flash, shot.lit, smua.trigger.ARMED_EVENT_ID)
    it_route(it_lines.monitor, shot.lit, trigger.timer[2].EVENT_ID)
    it_route(it_lines.camera, shot.frame, trigger.timer[3].EVENT_ID)
    amps.clear()
    volts.clear()
    -- Most errors do not stop a script, and a refused setting must not reach the cell.
    if errorqueue.count > 0 then
        return
    end
    smua.source.output = smua.OUTPUT_ON
    trigger.timer[4].clear()
    smua.trigger.initiate()
    -- After an overrun the sweep waits for ever for the lost event, and so would waitcomplete().
    if not trigger.timer[4].wait(shot.overdue_s) then
        it_abort()
    end
    smua.source.output = smua.OUTPUT_OFF
    it_reply(ticket, amps.n)
    if amps.n == shot.points then
        printbuffer(1, amps.n, amps.readings, volts.readings, amps.timestamps)
    end
end

function it_contact(ticket)
    it_source_voltage(1, 0.1)
    it_reply(ticket, smua.contact.r())
end

-- it_released outlives the connection, so a pulse whose acknowledgement was lost is not given twice.
function it_release(line, token)
    if it_released ~= token then
        it_released = token
        digio.trigger[line].assert()
    end
end

-- The monitor -------------------------------------------------------------------------------------------------

function it_setup_monitor(line, limit_a, points, reading_s, burst)
    it_abort()
    it_source_voltage(1, limit_a)
    digio.trigger[line].mode = digio.TRIG_RISINGA
    smua.measure.delay = reading_s
    smua.measure.count = burst
    smua.measure.interval = 1e-6
    smua.trigger.count = points
    smua.trigger.source.action = smua.DISABLE
    smua.trigger.measure.stimulus = digio.trigger[line].EVENT_ID
    smua.trigger.measure.i(smua.nvbuffer1)
    smua.source.output = smua.OUTPUT_ON
end

function it_arm_monitor(line)
    it_abort()
    smua.nvbuffer1.clear()
    digio.trigger[line].clear()
    smua.trigger.initiate()
end

function it_fetch_monitor(ticket, readings)
    local amps = smua.nvbuffer1
    it_abort()
    it_reply(ticket, amps.n)
    if amps.n == readings then
        printbuffer(1, readings, amps.readings)
    end
end
