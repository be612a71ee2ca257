using System.Text;
using Angelfish.Runtime;

namespace Angelfish.Tests;

public class RuntimeTests
{
    [Fact]
    public async Task A_mailbox_between_two_loops_keeps_order_while_it_grows_and_never_misses_a_wake()
    {
        const int Count = 200_000;
        var done = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        using var consumer = new EventLoop("consumer", null, false, done.SetException);
        var mailbox = new Mailbox<int>(2, consumer.Wake);
        int next = 0;
        consumer.Add(new Role(() =>
        {
            while (mailbox.TryTake(out int item))
                Assert.Equal(next++, item);
            if (next == Count)
                done.TrySetResult();
        }));
        consumer.Start();
        for (int item = 0; item < Count; item++)
        {
            mailbox.Post(item);
            if (item % 1000 == 0)
                await Wait.Until(() => item > 20_000 || mailbox.Count == 0);
        }
        await done.Task.WaitAsync(Wait.Limit);
    }

    [Fact]
    public async Task A_loop_runs_on_its_core_and_counts_what_it_allocates()
    {
        int core = System.Numerics.BitOperations.Log2(
            (ulong)(OperatingSystem.IsLinux() ? System.Diagnostics.Process.GetCurrentProcess().ProcessorAffinity : 1));
        string allowed = null;
        using var loop = new EventLoop("pinned", core, false, failure => allowed = failure.Message);
        loop.Add(
            new Role(
                () => allowed = File.ReadLines("/proc/thread-self/status")
                    .Single(line => line.StartsWith("Cpus_allowed_list", StringComparison.Ordinal))));
        loop.Start();
        await Wait.Until(() => loop.AllocatedBytes > 0, () => allowed);
        Assert.Equal($"Cpus_allowed_list:\t{core}", allowed);

        long before = loop.AllocatedBytes;
        loop.Wake();
        await Wait.Until(() => loop.AllocatedBytes > before);
    }

    [Fact]
    public async Task A_loop_that_is_held_before_it_starts_runs_no_role_until_it_is_let_go()
    {
        var ran = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        using var loop = new EventLoop("late", null, false, ran.SetException);
        loop.Add(new Role(() => ran.TrySetResult()));
        using (loop.Hold())
        {
            loop.Start();
            Assert.NotSame(ran.Task, await Task.WhenAny(ran.Task, Task.Delay(100)));
        }
        await ran.Task.WaitAsync(Wait.Limit);
    }

    [Fact]
    public void A_buffer_returns_to_the_pool_with_its_last_holder()
    {
        using var pool = new BufferPool();
        var buffer = pool.Copy([1, 2, 3]);
        buffer.Share().Release();
        var other = pool.Rent(3);
        Assert.NotEqual(buffer.Address, other.Address);
        Assert.Equal([1, 2, 3], buffer.Span.ToArray());
        buffer.Release();
        other.Release();
        Assert.Equal(0, pool.Rented);
        Assert.Throws<InvalidOperationException>(other.Release);
    }

    [Fact]
    public void Log_lines_allocate_nothing_and_outside_text_stays_on_its_line()
    {
        var output = new MemoryStream();
        using (var logger = new Logger(output))
        {
            void Write(int number) => logger.Warn($"peer {number} said {"a\nb\e[2J"}");
            Write(1);
            long before = GC.GetAllocatedBytesForCurrentThread();
            Write(2);
            Assert.Equal(before, GC.GetAllocatedBytesForCurrentThread());
        }
        Assert.Matches(
            @"^\S+Z warn peer 1 said a\?b\?\[2J\n\S+Z warn peer 2 said a\?b\?\[2J\n$", Encoding.UTF8.GetString(output.ToArray()));
    }

    private sealed class Role(Action run) : IRole
    {
        public TimeSpan Run(TimeSpan now)
        {
            run();
            return Clock.Never;
        }
    }
}
